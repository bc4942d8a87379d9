import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { deferred, onAbort } from '../../base/async';
import { ignore } from '../../base/errors';
import { AskpassRelay } from '../askpass-relay';
import { lastJump } from '../config/host';
import type { Attempt } from '../connection';
import { LoginDeadline } from '../login-deadline';
import { relayText } from '../relay-text';
import type { Route } from '../route';
import type { HostTrust } from '../trust/host-trust';
import { masterArguments } from './arguments';
import { bridge } from './bridge';
import { Transcript } from './transcript';

/**
 * Becomes ssh, with its log on our stdout, so that nothing that a server prints on stderr can pass for the log. A
 * watcher ends ssh when our end of stdin closes, so even kill -9 leaves no master but one that has forked to persist.
 */
const LAUNCH = `log=$1; shift; mkfifo "$log" || exit; exec 3<&0 4<>"$log" 5<"$log"
cat <&5 2>/dev/null 3<&- 4>&- &
(trap '' INT; read _ <&3; kill $$) >/dev/null 2>&1 5<&- &
exec ssh -E "$log" "$@" </dev/null >/dev/null 3<&- 4>&- 5<&-`;

export interface Launch {
  trust: HostTrust;
  /** The config's ControlPath, for a master that is to outlive us. */
  sharedAt?: string;
  /** The master takes it over. */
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
    { route, sharedAt }: Launch,
    args: string[],
  ) {
    // A shared master runs its own proxy, which may need the terminal.
    const options = { env: relay.variables, detached: !sharedAt };
    this.child = spawn('/bin/sh', ['-c', LAUNCH, 'sh', join(relay.folder, 'log'), ...args], options);
    this.child.stdin.on('error', ignore);
    relayText(this.child.stderr, (text) => transcript.addStderr(text));
    createInterface({ input: this.child.stdout }).on('line', (line) => {
      transcript.add(line);
      if (transcript.isRevoked) this.stop();
      else if (line.includes('Entering interactive session') && existsSync(socket)) this.loggedIn.resolve();
    });
    this.child.on('error', this.loggedIn.reject).on('exit', () => this.stop());
    // A proxy of ssh's own may keep stderr open, so only the log is waited for.
    this.child.stdout.on('close', () => {
      relay.close();
      route?.stream.destroy();
      this.loggedIn.reject(transcript.failure(relay.refusal, route));
      this.ended.resolve();
    });
  }

  static async start(outer: Attempt, launch: Launch): Promise<Master> {
    const { host, signal } = outer;
    const { trust, route, sharedAt } = launch;
    const failed = deferred<never>();
    failed.promise.catch(ignore);
    const deadline = new LoginDeadline(host, failed.reject);
    const attempt = { ...outer, prompter: deadline.pausing(outer.prompter) };
    const transcript = new Transcript(attempt, deadline);
    const stopListening = onAbort(signal, failed.reject);
    let relay: AskpassRelay | undefined;
    let master: Master | undefined;
    try {
      relay = await AskpassRelay.start({ ...attempt, hostKey: () => transcript.fingerprint }, () =>
        master?.stopAtOnce(),
      );
      const socket = sharedAt ?? join(relay.folder, 'mux');
      const proxyCommand = route && (await bridge(route, relay.folder));
      const args = masterArguments(
        attempt,
        { trust, socket, proxyCommand, isShared: !!sharedAt },
        relay.folder,
      );
      const hasProxy = route ? route.greeted : host.options.proxyCommand || lastJump(host);
      deadline.expect(hasProxy ? 'proxy' : 'handshake');
      master = new Master(socket, transcript, relay, launch, args);
      await Promise.race([master.loggedIn.promise, failed.promise]);
      transcript.loggedIn();
      return master;
    } catch (error) {
      master?.stop();
      if (!master) relay?.close();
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

  /** The watcher may take a moment, in which ssh would send an empty answer to a question that has none. */
  private stopAtOnce(): void {
    this.child.kill();
    this.stop();
  }

  /** Lets go of a master that has forked to persist. */
  leave(): void {
    this.stop();
    this.child.stdout.destroy();
    this.child.stderr.destroy();
    this.relay.close();
  }
}
