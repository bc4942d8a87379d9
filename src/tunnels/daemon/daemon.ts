import { chmodSync, mkdirSync, rmdirSync, statSync } from 'node:fs';
import type { Server, Socket } from 'node:net';
import { deferred, sleep } from '../../base/async';
import { writeAtomically } from '../../base/atomic-write';
import { listenOn } from '../../base/endpoint';
import { Cancelled, errorCode, ignore, reason } from '../../base/errors';
import { type Paths, privateFolder } from '../../base/paths';
import { VERSION } from '../../base/version';
import { environmentFor } from '../../ssh/environment';
import { Pool } from '../../ssh/pool';
import { TunnelManager } from '../manager';
import { clearStaleSocket } from '../modes/local-listener';
import type { SavedTunnel } from '../saved';
import { isActive, type TunnelStatus } from '../status';
import { type Caller, failuresPath, type Request, readFailures, receive, send, socketPath } from './protocol';
import { RelayPrompter, Visitor } from './relay-prompter';

/** Before the first request, whoever started the process still has to reach it. */
const FIRST_IDLE_MILLISECONDS = 10_000;
const IDLE_MILLISECONDS = 1000;
const STALE_LOCK_MILLISECONDS = 5000;

/** Without this, two processes that both find a stale socket could each remove the other's new one. */
async function withLock<T>(path: string, work: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      mkdirSync(path);
      break;
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') throw error;
      const age = Date.now() - (statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Date.now());
      if (age > STALE_LOCK_MILLISECONDS) rmdirSync(path);
      await sleep(20);
    }
  }
  return work().finally(() => rmdirSync(path));
}

/** The process that keeps tunnels up after the deck or command that started them has gone. */
export class Daemon {
  readonly finished = deferred();
  private readonly visitors = new Set<Visitor>();
  /** Each tunnel's login. Tunnels share one if they go to the same host with the same agent and config. */
  private readonly logins = new Map<string, { key: string; pool: Pool; prompter: RelayPrompter }>();
  private readonly manager = new TunnelManager(({ name }) => this.logins.get(name)?.pool as Pool);
  private earlierFailures: TunnelStatus[] = [];
  private savedFailures = '';
  private server: Server | undefined;
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(private readonly paths: Paths) {}

  /** Resolves to false if another process already does this job. */
  async listen(): Promise<boolean> {
    privateFolder(this.paths.runtime);
    const path = socketPath(this.paths);
    this.server = await withLock(`${path}.lock`, async () => {
      await clearStaleSocket(path);
      if (statSync(path, { throwIfNoEntry: false })) return undefined;
      this.earlierFailures = readFailures(this.paths);
      const server = await listenOn({ path }, (socket) => this.welcome(socket));
      chmodSync(path, 0o600);
      return server;
    });
    if (!this.server) return false;
    this.manager.watch(() => this.publish());
    this.idleTimer = setTimeout(() => this.stop(), FIRST_IDLE_MILLISECONDS);
    return true;
  }

  async stop(): Promise<void> {
    this.server?.close();
    await Promise.all(
      this.manager.statuses.filter(isActive).map(({ tunnel }) => this.manager.down(tunnel.name)),
    );
    for (const { pool } of this.logins.values()) pool.close();
    this.finished.resolve();
  }

  private get statuses(): TunnelStatus[] {
    return [...this.manager.statuses, ...this.earlierFailures];
  }

  private welcome(socket: Socket): void {
    const visitor = new Visitor(socket);
    this.visitors.add(visitor);
    socket.on('end', () => socket.destroy()).on('close', () => this.visitors.delete(visitor));
    send(socket, { type: 'hello', version: VERSION, pid: process.pid, statuses: this.statuses });
    receive<Request>(socket, (request) => {
      if (request.type === 'quit') return void this.stop();
      if (request.type === 'answer') return visitor.answer(request.id, request.text);
      if (!this.server?.listening) return void socket.destroy();
      const name = request.type === 'up' ? request.tunnel.name : request.name;
      this.earlierFailures = this.earlierFailures.filter(({ tunnel }) => tunnel.name !== name);
      const work =
        request.type === 'up' ? this.up(request.tunnel, request.caller, visitor) : this.manager.down(name);
      work.then(
        () => send(socket, { type: 'done', id: request.id }),
        (error: unknown) =>
          send(socket, {
            type: 'done',
            id: request.id,
            error: reason(error),
            cancelled: error instanceof Cancelled,
          }),
      );
    });
  }

  private async up(tunnel: SavedTunnel, caller: Caller, visitor: Visitor): Promise<void> {
    const { variables, configFile, options, transport } = caller;
    const key = JSON.stringify([tunnel.destination, variables.SSH_AUTH_SOCK, configFile, options, transport]);
    const status = this.manager.statuses.find((found) => found.tunnel.name === tunnel.name);
    // One that is up is left alone. One that is struggling may need this caller's agent.
    if (status && status.state !== 'up' && this.logins.get(tunnel.name)?.key !== key)
      await this.manager.down(tunnel.name);
    const prompter = new RelayPrompter();
    const login = [...this.logins.values()].find((found) => found.key === key) ?? {
      key,
      prompter,
      pool: new Pool(environmentFor(variables, { configFile, options, transport }), prompter, 0),
    };
    this.logins.set(tunnel.name, login);
    login.prompter.visitor = visitor;
    login.prompter.interactive = caller.interactive;
    login.pool.environment.variables = variables;
    login.pool.environment.log = caller.verbose
      ? (line) => send(visitor.socket, { type: 'log', line })
      : ignore;
    await this.manager.up(tunnel);
  }

  private publish(): void {
    const { statuses } = this;
    // A deck that is suspended reads nothing. It gets the state as it is when it next can.
    for (const { socket } of this.visitors) {
      if (!socket.writableNeedDrain) send(socket, { type: 'statuses', statuses });
      else if (socket.listenerCount('drain') === 0) socket.once('drain', () => this.publish());
    }
    const failures = JSON.stringify(statuses.filter(({ state }) => state === 'failed'));
    if (failures !== this.savedFailures) {
      this.savedFailures = failures;
      try {
        writeAtomically(failuresPath(this.paths), failures, { durable: false });
      } catch {
        // The reasons are in the tunnels' logs too.
      }
    }
    clearTimeout(this.idleTimer);
    if (!statuses.some(isActive)) this.idleTimer = setTimeout(() => this.stop(), IDLE_MILLISECONDS);
  }
}
