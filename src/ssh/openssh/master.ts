import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { deferred, onAbort } from '../../base/async';
import { ignore } from '../../base/errors';
import { AskpassRelay } from '../askpass-relay';
import { keepAliveSeconds } from '../config/host';
import { quoteArgument } from '../config/syntax';
import type { Attempt } from '../connection';
import { localAccount } from '../environment';
import { identityPaths } from '../keys/identities';
import { CONNECT_TIMEOUT_SECONDS } from '../route';
import { Transcript } from './transcript';

/** Becomes ssh, leaving a watcher that ends it when our end of stdin closes: even kill -9 leaves no master. */
const TIED_TO_STDIN = 'exec 3<&0; (read _ <&3; kill 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-';

/** ssh finds its home in the password file, whatever $HOME says. Where the two differ, it is told each path. */
function homeArguments({ host, environment }: Attempt, folder: string): string[] {
  const { paths, configFile } = environment;
  if (paths.home === localAccount().home) return configFile ? ['-F', configFile] : [];
  const literal = (path: string): string => quoteArgument(path.replaceAll('%', '%%'));
  const files = configFile ? [configFile] : [join(paths.ssh, 'config'), join(paths.systemSsh, 'ssh_config')];
  const wrapper = [
    ...files.filter((file) => file !== 'none').map((file) => `Include ${quoteArgument(file)}`),
    `UserKnownHostsFile ${literal(join(paths.ssh, 'known_hosts'))}`,
  ];
  writeFileSync(join(folder, 'config'), `${wrapper.join('\n')}\n`);
  const options = [
    `UserKnownHostsFile ${host.options.userKnownHostsFile.map(literal).join(' ') || 'none'}`,
    ...identityPaths(host, environment).map((path) => `IdentityFile ${literal(path)}`),
  ];
  return ['-F', join(folder, 'config'), ...options.flatMap((option) => ['-o', option])];
}

function masterArguments(attempt: Attempt, folder: string, socket: string): string[] {
  const { host, environment, prompter } = attempt;
  const { destination, options } = host;
  const overrides = [
    'ControlPersist no',
    'ClearAllForwardings yes',
    'PermitLocalCommand no',
    'RemoteCommand none',
    `ServerAliveInterval ${keepAliveSeconds(host)}`,
    // Older versions of ssh do not know this one, so it is turned off only where it could be on.
    ...(host.otherKeywords.includes('forkafterauthentication') ? ['ForkAfterAuthentication no'] : []),
    ...(prompter.interactive ? [] : ['BatchMode yes']),
    // ssh's deadline would run on while a proxy asks its questions.
    ...(options.connectTimeout || options.proxyCommand || options.proxyJump.length > 0
      ? []
      : [`ConnectTimeout ${CONNECT_TIMEOUT_SECONDS}`]),
    ...environment.options,
    ...(destination.options ?? []),
    ...(destination.user === undefined ? [] : [`User ${quoteArgument(destination.user)}`]),
    ...(destination.port === undefined ? [] : [`Port ${destination.port}`]),
  ];
  return [
    ...['-v', '-N', '-T', '-M', '-S', socket.replaceAll('%', '%%')],
    ...homeArguments(attempt, folder),
    ...overrides.flatMap((option) => ['-o', option]),
    ...['--', destination.host],
  ];
}

/** A running `ssh -M`: it holds the login, and takes requests on its control socket. */
export class Master {
  readonly transcript: Transcript;
  readonly socket: string;
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly loggedIn = deferred();
  private readonly ended = deferred();

  private constructor(
    attempt: Attempt,
    private readonly relay: AskpassRelay,
  ) {
    this.socket = join(relay.folder, 'mux');
    this.transcript = new Transcript(attempt);
    const args = masterArguments(attempt, relay.folder, this.socket);
    this.child = spawn('/bin/sh', ['-c', TIED_TO_STDIN, 'sh', 'ssh', ...args], {
      env: relay.variables,
      detached: true,
    });
    this.child.stdin.on('error', ignore);
    this.child.stdout.resume();
    createInterface({ input: this.child.stderr }).on('line', (line) => {
      this.transcript.add(line);
      // A jump host's ssh says this too, but before there is a socket.
      if (line.includes('Entering interactive session') && existsSync(this.socket)) this.loggedIn.resolve();
    });
    this.child.on('error', this.loggedIn.reject).on('exit', () => this.stop());
    this.child.on('close', () => {
      relay.close();
      this.loggedIn.reject(this.relay.refusal ?? this.transcript.failure());
      this.ended.resolve();
    });
  }

  static async start(attempt: Attempt): Promise<Master> {
    const master: Master = new Master(attempt, await AskpassRelay.start(attempt, () => master.stop()));
    const stopListening = onAbort(attempt.signal, master.loggedIn.reject);
    try {
      await master.loggedIn.promise;
      master.transcript.loggedIn();
      return master;
    } catch (error) {
      master.stop();
      throw error;
    } finally {
      stopListening();
    }
  }

  get exited(): Promise<void> {
    return this.ended.promise;
  }

  stop(): void {
    this.child.stdin.destroy();
  }
}
