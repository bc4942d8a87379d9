import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { deferred, onAbort } from '../../base/async';
import { ignore } from '../../base/errors';
import { endWithDescendants } from '../../system/processes';
import { inFolder, SH } from '../../system/shell';
import { AskpassRelay } from '../askpass-relay';
import { lastJump } from '../config/host';
import { expandTokens } from '../config/tokens';
import type { ConnectAttempt } from '../connection';
import { LoginDeadline } from '../login-deadline';
import { ProxyConsole } from '../proxy-terminal';
import { relayText } from '../relay-text';
import type { Route } from '../route';
import type { HostTrust } from '../trust/host-trust';
import { masterArguments } from './arguments';
import { bridge } from './bridge';
import launchScript from './launch.sh?raw';
import { Transcript } from './transcript';

const LAST_OUTPUT_MILLISECONDS = 500;

export interface MasterOptions {
  trust: HostTrust;
  /** The config's ControlPath, for a master that is to outlive us. */
  sharedAt?: string;
  /** The stream to connect over. The master owns it, and destroys it when it ends. */
  route?: Route;
}

/** A running `ssh -M`: it holds the login, and takes requests on its control socket. */
export class Master {
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly loggedIn = deferred();
  private readonly ended = deferred();

  private constructor(
    readonly socket: string,
    readonly transcript: Transcript,
    private readonly relay: AskpassRelay,
    proxy: ProxyConsole | undefined,
    { route, sharedAt }: MasterOptions,
    args: string[],
    folder: string | undefined,
  ) {
    // A shared master is not detached from the real terminal. Its ProxyCommand outlives us, and so cannot be
    // given a pty of ours to prompt on.
    const options = { env: relay.variables, detached: proxy?.isDetached ?? !sharedAt };
    const script = `${proxy?.setup ?? ''}\n${launchScript}`;
    this.child = spawn(...inFolder(folder, SH, ['-c', script, 'sh', relay.folder, ...args]), options);
    proxy?.attend(this.child.pid ?? 0, (refusal) => {
      relay.refusal = refusal;
      this.stopAtOnce();
    });
    this.child.stdin.on('error', ignore);
    relayText(this.child.stderr, (text) => {
      if (!transcript.hasGreeting) proxy?.noteStderr(text);
      transcript.addStderr(text);
    });
    createInterface({ input: this.child.stdout }).on('line', (line) => {
      transcript.add(line);
      if (transcript.hasGreeting) proxy?.endQuestions();
      if (transcript.isRevoked) this.stop();
      else if (line.includes('Entering interactive session') && existsSync(socket)) this.loggedIn.resolve();
    });
    const finish = (): void => {
      relay.close();
      route?.stream.destroy();
      proxy?.close();
      const proxyWords = transcript.hasGreeting ? undefined : proxy?.lastMessage;
      this.loggedIn.reject(transcript.failure(relay.refusal, proxyWords));
      this.ended.resolve();
    };
    this.child.stdout.on('close', finish);
    this.child.on('error', this.loggedIn.reject).on('exit', (status) => {
      this.stop();
      // Do not wait for the log's EOF: a proxy inherits the log, and its children may keep it open. The
      // exception is a shared master, whose first process exits normally as it forks into the background.
      if (status !== 0 || !sharedAt) setTimeout(() => this.child.stdout.destroy(), LAST_OUTPUT_MILLISECONDS);
    });
  }

  static async start(outer: ConnectAttempt, launch: MasterOptions): Promise<Master> {
    const { host, signal } = outer;
    const { trust, route, sharedAt } = launch;
    const failed = deferred<never>();
    // Only prevents an unhandled rejection while nothing is awaiting `failed`.
    failed.promise.catch(ignore);
    const deadline = new LoginDeadline(host, failed.reject);
    const attempt = { ...outer, prompter: deadline.pausing(outer.prompter) };
    const transcript = new Transcript(attempt, deadline);
    const stopListening = onAbort(signal, failed.reject);
    let relay: AskpassRelay | undefined;
    let proxy: ProxyConsole | undefined;
    let master: Master | undefined;
    try {
      relay = await AskpassRelay.start({ ...attempt, hostKey: () => transcript.fingerprint }, () =>
        master?.stopAtOnce(),
      );
      const socket = sharedAt ?? join(relay.folder, 'mux');
      const own = host.options.proxyCommand;
      // The tokens are expanded here, since an older ssh knows fewer of them.
      const proxyCommand = route ? await bridge(route, relay.folder) : own && expandTokens(own, host.tokens);
      if (own && !sharedAt) proxy = await ProxyConsole.open(attempt);
      const args = masterArguments(
        attempt,
        { trust, socket, proxyCommand, isShared: !!sharedAt },
        relay.folder,
      );
      const hasProxy = own || (!route && lastJump(host));
      deadline.expect(hasProxy ? 'proxy' : 'handshake');
      const folder = own ? attempt.environment.folder : undefined;
      master = new Master(socket, transcript, relay, proxy, launch, args, folder);
      await Promise.race([master.loggedIn.promise, failed.promise]);
      transcript.loggedIn();
      return master;
    } catch (error) {
      master?.stopAtOnce();
      if (!master) for (const part of [relay, proxy]) part?.close();
      route?.stream.destroy();
      throw error;
    } finally {
      deadline.stop();
      stopListening();
    }
  }

  get exited(): Promise<void> {
    return this.ended.promise;
  }

  stop(): void {
    this.child.stdin.destroy();
  }

  /**
   * Kills ssh and its descendants during the login. `stop` alone relies on the watcher in launch.sh, which
   * does not kill the proxy. It also takes a moment, during which ssh would send an empty answer to an open
   * prompt.
   */
  private stopAtOnce(): void {
    const { pid, exitCode, signalCode } = this.child;
    if (pid && exitCode === null && signalCode === null) endWithDescendants(pid);
    this.stop();
  }

  /** Detaches from a master that has forked into the background, and leaves it running. */
  leave(): void {
    this.stop();
    this.child.stdout.destroy();
    this.child.stderr.destroy();
    this.relay.close();
  }
}
