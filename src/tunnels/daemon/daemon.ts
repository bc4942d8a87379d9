import { once } from 'node:events';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { Canceller, deferred, sleep } from '../../base/async';
import { Cancelled, Failure, ignore, reason, toError } from '../../base/errors';
import { VERSION } from '../../base/version';
import type { Environment } from '../../ssh/environment';
import type { Notice } from '../../ssh/prompter';
import { privateFolder } from '../../system/paths';
import { tryToLock } from '../../system/process-lock';
import { TunnelManager } from '../manager';
import { clearDeadMount } from '../modes/mount-point';
import type { RunningTunnel } from '../running';
import { withVariables } from '../saved';
import { isActive, NO_TRAFFIC, type TunnelStatus } from '../status';
import { BUILD_FOLDER, buildStamp, readBuild } from './build';
import { launchDaemon } from './launch';
import { persistentFolders } from './locations';
import { Logins } from './logins';
import { type DaemonNotification, type DaemonRequest, receive, type StartedTunnel, send } from './protocol';
import { RecordWriter, readRecord } from './record';
import { ControlClient } from './relay-prompter';
import { differingVariables } from './same-login';
import { Sockets } from './sockets';
import { shouldHandOver, type Takeover, takeOver } from './takeover';

/** The first idle timeout is longer, since the client that started the daemon still has to connect to it. */
const FIRST_IDLE_MILLISECONDS = 10_000;
const IDLE_MILLISECONDS = 1000;
const LOCK_MILLISECONDS = 60_000;
const POLL_MILLISECONDS = 2000;

const MAX_NAMED_VARIABLES = 4;

/**
 * The warning that a running tunnel keeps its old environment. It names the variables but not their values,
 * which may be secrets.
 */
function keptNotice(name: string, variables: string[]): Notice {
  const named = variables.slice(0, MAX_NAMED_VARIABLES).join(', ');
  const more = variables.length > MAX_NAMED_VARIABLES ? ' and more' : '';
  const text = `it keeps the environment that it was started in, which differs in ${named}${more}. To change that, stop it first.`;
  return { kind: 'warning', host: name, text };
}

/** The process that keeps tunnels up after the deck or command that started them has gone. */
export class Daemon {
  readonly finished = deferred();
  private readonly build = readBuild();
  private readonly clients = new Set<ControlClient>();
  private readonly sockets: Sockets;
  private readonly record: RecordWriter;
  private readonly logins = new Logins(() => this.sockets.folder);
  private readonly manager = new TunnelManager(({ name }) => this.logins.of(name));
  private readonly earlierFailures = new Map<string, TunnelStatus>();
  /** Replies are queued, so that a client gets the statuses that a request led to before the reply. */
  private readonly replies: [Socket, DaemonNotification][] = [];
  private requestsUnderWay = 0;
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(private readonly environment: Environment) {
    this.sockets = new Sockets(environment.paths, (socket) => this.accept(socket));
    this.record = new RecordWriter(environment.paths);
  }

  /** Resolves to false if another daemon is already running and is to stay. */
  async start(): Promise<boolean> {
    const { paths } = this.environment;
    // Without the lock, two processes that both find a stale socket could each remove the other's new one.
    const lock = join(privateFolder(persistentFolders(paths)[0] ?? paths.runtime), 'tunnels.lock');
    const release = await tryToLock(lock, {
      signal: new Canceller().signal,
      timeoutMilliseconds: LOCK_MILLISECONDS,
      isNeeded: () => true,
    });
    try {
      const takeover = await takeOver(this.environment, this.build);
      if (!takeover) return false;
      for (const status of readRecord(paths).failures) this.earlierFailures.set(status.tunnel.name, status);
      await this.sockets.open();
      this.manager.watch(() => this.publish());
      this.stopIfIdleAfter(FIRST_IDLE_MILLISECONDS);
      // A tunnel that fails to restart shows that in its own status and log.
      const restarted = takeover.tunnels.map((started) => this.resume(started, takeover).catch(ignore));
      void Promise.all(restarted).then(takeover.finish);
      void this.keepWatch();
      return true;
    } finally {
      release();
    }
  }

  async stop(cause?: Error): Promise<void> {
    const wasOpen = this.sockets.isOpen;
    this.sockets.close();
    await this.manager.close(cause);
    if (wasOpen) this.record.update(this.statuses);
    for (const [socket, reply] of this.replies.splice(0)) send(socket, reply);
    this.logins.close();
    this.finished.resolve();
  }

  private get statuses(): TunnelStatus[] {
    return [...this.manager.statuses, ...this.earlierFailures.values()];
  }

  private get active(): RunningTunnel[] {
    return [...this.manager.running.values()].filter(({ status }) => isActive(status));
  }

  private get hasAnswers(): boolean {
    return this.active.some(({ tunnel }) => this.logins.hasAnswers(tunnel.name));
  }

  /**
   * Polls until the daemon stops. Recreates the socket if it was deleted, and launches the new build once the
   * package has been replaced and its files have stopped changing.
   */
  private async keepWatch(): Promise<void> {
    let tried = buildStamp(BUILD_FOLDER);
    let last = '';
    for (;;) {
      await sleep(POLL_MILLISECONDS);
      if (!this.sockets.isOpen) return;
      await this.sockets.repair().catch(console.error);
      const stamp = buildStamp(BUILD_FOLDER);
      const hasSettled = stamp === last;
      last = stamp;
      if (stamp === tried || !hasSettled || this.hasAnswers) continue;
      tried = stamp;
      if (shouldHandOver({ build: this.build }, readBuild()))
        await launchDaemon(this.environment).catch(console.error);
    }
  }

  private accept(socket: Socket): void {
    const client = new ControlClient(socket);
    const { statuses, build, hasAnswers } = this;
    this.clients.add(client);
    socket.on('end', () => socket.destroy()).on('close', () => this.clients.delete(client));
    send(socket, {
      type: 'hello',
      version: VERSION,
      pid: process.pid,
      statuses,
      build,
      hasAnswers,
      keepsVariables: true,
    });
    const finish = (request: DaemonRequest, error?: unknown): void => {
      if (error && !(error instanceof Failure)) console.error(error);
      if (!request || !('id' in request)) return;
      const outcome = error ? { error: reason(error), cancelled: error instanceof Cancelled } : {};
      this.replies.push([socket, { type: 'done', id: request.id, ...outcome }]);
      this.manager.changed();
    };
    const serve = async (request: DaemonRequest): Promise<void> => {
      this.requestsUnderWay++;
      const error = await this.handle(request, client).then(ignore, toError);
      this.requestsUnderWay--;
      finish(request, error);
    };
    const onError = (error: unknown, request: DaemonRequest): void => finish(request, error);
    const onRequest = (request: DaemonRequest): void => {
      if (request.type === 'answer') client.answer(request.id, request.text);
      else if (!this.sockets.isOpen) socket.destroy();
      else void serve(request);
    };
    receive(socket, onRequest, onError);
  }

  private async handle(request: DaemonRequest, client: ControlClient): Promise<void> {
    if (request.type === 'up') return this.up(request, client, request.waits);
    if (request.type === 'quit') return this.stop();
    if (request.type === 'hand-over') return this.handOver(client.socket);
    if (request.type !== 'down') throw new Failure('the background process does not know that request');
    const died = this.earlierFailures.get(request.name);
    this.earlierFailures.delete(request.name);
    if (died) await clearDeadMount(died.tunnel, this.environment.variables);
    await this.manager.down(request.name);
    if (!this.manager.running.has(request.name)) this.logins.forget(request.name);
  }

  private async up(asked: StartedTunnel, client: ControlClient | undefined, waits = false): Promise<void> {
    const { manager, logins } = this;
    const { name } = asked.tunnel;
    this.earlierFailures.delete(name);
    const running = manager.running.get(name);
    const isRunning = running !== undefined && isActive(running.status) && !running.signal.aborted;
    const caller = isRunning ? logins.amended(name, asked.caller) : asked.caller;
    const tunnel = isRunning ? withVariables(asked.tunnel, caller.variables) : asked.tunnel;
    // A tunnel that is up keeps its login. A tunnel that is still trying to connect is restarted if this
    // caller's flags differ, since the new flags may fix it.
    const isKept = isRunning && (running.status.state === 'up' || logins.hasSameRoute(name, caller));
    if (isRunning && client) {
      const conflicts =
        JSON.stringify(tunnel) === JSON.stringify(asked.tunnel)
          ? logins.conflicts(name, tunnel.destination, asked.caller)
          : differingVariables(caller.variables, asked.caller.variables);
      if (conflicts.length > 0) send(client.socket, { type: 'tell', notice: keptNotice(name, conflicts) });
    }
    if (!isKept) logins.assign({ tunnel, caller });
    logins.visit(name, tunnel.destination, asked.caller, client);
    await manager.up(tunnel, waits, !isKept);
  }

  /**
   * Restarts a tunnel that was handed over. The tunnel is marked as failed instead if it may have come with
   * the wrong environment variables and its config runs a command. That command could use the variables to
   * choose a different server.
   */
  private async resume(started: StartedTunnel, takeover: Takeover): Promise<void> {
    if (!takeover.isInDoubt(started) || !this.logins.dependsOnCommand(started))
      return this.up(started, undefined, true);
    const { tunnel } = started;
    const error = 'the release that started it did not keep its environment; start the tunnel again';
    this.earlierFailures.set(tunnel.name, { tunnel, state: 'failed', error, ...NO_TRAFFIC });
    this.manager.changed();
  }

  /**
   * Hands the tunnels to a new daemon. This one releases its sockets, ports and mounts, and exits when its
   * last open connection has ended.
   */
  private async handOver(successor: Socket): Promise<void> {
    const { active, logins } = this;
    // An error on the socket also means that the successor has finished with us.
    const successorIsDone = once(successor, 'close').catch(ignore);
    clearTimeout(this.idleTimer);
    this.sockets.close();
    for (const { socket } of this.clients) if (socket !== successor) socket.destroy();
    const tunnels = active.map(({ tunnel }) => ({ tunnel, caller: logins.callerOf(tunnel.name) }));
    await Promise.all(active.map((each) => each.tunnel.mode !== 'subnet' && each.handOver()));
    send(successor, { type: 'handed-over', tunnels });
    await successorIsDone;
    await Promise.all(active.map((each) => each.handOver().then(() => each.traffic.drained)));
    await this.stop();
  }

  private publish(): void {
    if (!this.sockets.isOpen) return;
    const { statuses } = this;
    this.record.update(statuses);
    // A suspended deck reads nothing, so do not queue updates for it. It gets the latest statuses when its
    // socket drains.
    for (const { socket } of this.clients) {
      if (!socket.writableNeedDrain) send(socket, { type: 'statuses', statuses });
      else if (socket.listenerCount('drain') === 0) socket.once('drain', () => this.manager.changed());
    }
    for (const [socket, reply] of this.replies.splice(0)) send(socket, reply);
    this.stopIfIdleAfter(IDLE_MILLISECONDS);
  }

  /** Idleness is checked when the timer fires and not now, since changes are published with a delay. */
  private stopIfIdleAfter(milliseconds: number): void {
    clearTimeout(this.idleTimer);
    this.idleTimer = setTimeout(() => {
      if (this.requestsUnderWay === 0 && !this.statuses.some(isActive)) void this.stop();
    }, milliseconds);
  }
}
