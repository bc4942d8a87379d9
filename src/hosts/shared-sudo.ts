// One sudo password for a command on many hosts.
import { abortable } from '../base/async';
import { Failure } from '../base/errors';
import { shellQuote } from '../base/text';
import type { Channel } from '../ssh/channels/channel';
import type { Prompter } from '../ssh/prompter';
import { startUnderSudo } from '../ssh/sudo';
import type { HostContext } from './fan-out';
import script from './sudo-command.sh?raw';

/**
 * Asks the user for the sudo password once, for all the hosts. It is tried only once on each host, so that a
 * typo does not lock the account.
 */
export class SharedSudo {
  private password: Promise<string> | undefined;

  constructor(
    private readonly hosts: string[],
    private readonly prompter: Prompter,
    private readonly signal: AbortSignal,
  ) {}

  readonly start = async (context: HostContext, command: string): Promise<Channel> => {
    const { connection, signal } = context;
    // Like ssh, send no password to a host whose key has changed.
    const mayAsk = this.prompter.interactive && !connection.info.untrusted;
    const channel = await connection.commands.start({ action: 'become root', mayForwardAgent: true, signal });
    await startUnderSudo(channel, {
      host: connection.host.name,
      title: `A command as root on ${connection.host.name}`,
      script: `command=${shellQuote(command)}\n${script}`,
      speaksOnStderr: true,
      prompter: mayAsk ? this.prompterFor(context) : undefined,
      signal,
    });
    channel.write('go\n');
    return channel;
  };

  private prompterFor({ connection }: HostContext): Prompter {
    const { prompter } = this;
    let hasBeenGiven = false;
    return {
      interactive: true,
      tell: (notice) => prompter.tell(notice),
      ask: async (question, withdrawn) => {
        // Anything else, such as a one-time code, is asked separately for each host.
        if (question.secret !== 'password') return prompter.ask(question, withdrawn);
        if (hasBeenGiven) throw new Failure(`become root on ${connection.host.name}: the password was wrong`);
        hasBeenGiven = true;
        this.password ??= this.askPassword();
        return abortable(this.password, withdrawn);
      },
    };
  }

  private askPassword(): Promise<string> {
    const details = [
      `The answer goes to each of these hosts whose sudo asks for it: ${this.hosts.join(', ')}`,
    ];
    return this.prompter.ask(
      { kind: 'secret', title: 'sudo', details, prompt: '[sudo] password: ' },
      this.signal,
    );
  }
}
