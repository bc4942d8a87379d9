// SFTP as root, through sudo. The channel is handed to the SFTP client only once sftp-server has logged its
// start.
import { Failure } from '../../base/errors';
import type { Channel } from '../../ssh/channels/channel';
import type { Connection } from '../../ssh/connection';
import type { Prompter } from '../../ssh/prompter';
import findSftpServer from '../../ssh/sftp-server.sh?raw';
import { startUnderSudo } from '../../ssh/sudo';
import script from './sudo.sh?raw';

const CAUSES: [RegExp, string][] = [
  [/ no server$/m, "OpenSSH's sftp-server was not found there; install it"],
  [
    /must have a tty/,
    'sudo wants a terminal; add "Defaults!PATH/sftp-server !requiretty" to sudoers, with its path',
  ],
  [
    / doas$.*(Authentication|Authorization) required/ms,
    'doas takes a password only from a terminal; give the account a "nopass" rule for sftp-server, or install sudo',
  ],
];

/**
 * Starts sftp-servers under sudo on one host. No password is stored, so each start that needs one prompts
 * again.
 */
export class RootServers {
  private needsAnswer = false;

  constructor(
    private readonly host: string,
    private readonly prompter: Prompter,
  ) {}

  /** An `isOptional` server only adds speed, so it fails if sudo would prompt. */
  async start(connection: Connection, signal: AbortSignal, isOptional: boolean): Promise<Channel> {
    const { host, prompter } = this;
    if (isOptional && this.needsAnswer) throw new Failure('sudo would ask again');
    const channel = await connection.commands.start({
      action: 'become root',
      whenFull: isOptional ? 'fail' : 'log-in',
      signal,
    });
    const hasAsked = await startUnderSudo(channel, {
      host,
      title: `Files as root on ${host}`,
      script: findSftpServer + script,
      causes: CAUSES,
      prompter: prompter.interactive && !isOptional ? prompter : undefined,
      signal,
    });
    this.needsAnswer ||= hasAsked;
    return channel;
  }
}
