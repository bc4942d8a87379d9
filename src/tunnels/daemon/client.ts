import type { Socket } from 'node:net';
import { Canceller, type Deferred, deferred, sleep } from '../../base/async';
import { Cancelled, emptyOnError, Failure, ignore } from '../../base/errors';
import { Observable } from '../../base/observable';
import type { Environment } from '../../ssh/environment';
import type { Prompter } from '../../ssh/prompter';
import type { SavedTunnel } from '../saved';
import type { TunnelService, TunnelStatus } from '../status';
import { askForHandover } from './handover';
import { type DaemonConnection, type DaemonNotification, type DaemonRequest, reach, send } from './protocol';
import { readRecord } from './record';

const FOLLOW_MILLISECONDS = 500;
/**
 * How long to wait for a daemon that is alive but not listening. It may be handing over, stopping, or
 * recreating its socket.
 */
const UNREACHABLE_SECONDS = 10;
const MAX_TRIES = 4;

class ProcessGone extends Failure {}

/**
 * The client through which the deck and the commands control the daemon. It starts the daemon when first
 * needed.
 */
export class DaemonClient extends Observable implements TunnelService {
  statuses: TunnelStatus[] = [];
  /** A message for the user, set if the daemon is of another build and cannot be replaced. */
  note: string | undefined;
  /** Called for errors that belong to no particular request. By default it rejects all pending requests. */
  onError: (error: unknown) => void = (error) => {
    for (const reply of this.pending.values()) reply.reject(error);
  };
  private attaching: Promise<DaemonConnection | undefined> | undefined;
  private starting: Promise<void> | undefined;
  private upgrading: Promise<void> | undefined;
  private readonly pending = new Map<number, Deferred<void>>();
  private readonly questions = new Map<number, Canceller>();
  private nextId = 0;
  private following: NodeJS.Timeout | undefined;

  constructor(
    private readonly environment: Environment,
    private readonly prompter: Prompter,
  ) {
    super();
  }

  /** Fetches the current statuses. This starts no daemon, except to replace one of an older build. */
  async refresh(): Promise<void> {
    await this.upgrade(false);
    await this.attach();
  }

  /**
   * Keeps `statuses` up to date. It polls, so that it also finds a daemon that another terminal starts later.
   */
  follow(onError: (error: unknown) => void): void {
    this.onError = onError;
    // A failed poll is retried by the next one.
    this.following = setInterval(() => this.attach().catch(ignore), FOLLOW_MILLISECONDS).unref();
    this.refresh().catch(onError);
  }

  async up(tunnel: SavedTunnel, waits = false): Promise<void> {
    await askForHandover(this.environment.paths, tunnel);
    const { variables, configFile, options, transport, log } = this.environment;
    const { interactive } = this.prompter;
    const [folder] = emptyOnError(() => [process.cwd()]);
    const caller = {
      variables,
      folder,
      configFile,
      options,
      transport,
      interactive,
      verbose: log !== ignore,
    };
    await this.upgrade(true);
    return this.request((id) => ({ type: 'up', id, tunnel, caller, waits }));
  }

  async down(name: string): Promise<void> {
    if (this.statuses.some(({ tunnel }) => tunnel.name === name))
      await this.request((id) => ({ type: 'down', id, name }));
  }

  async close(): Promise<void> {
    clearInterval(this.following);
    (await this.attaching?.catch(ignore))?.socket.destroy();
  }

  private upgrade(isStarting: boolean): Promise<void> {
    this.upgrading ??= this.takeOverIfDue(isStarting).finally(() => {
      this.upgrading = undefined;
    });
    return this.upgrading;
  }

  /**
   * Replaces a daemon of another build. Unless a tunnel is being started, this happens only if our build is
   * newer and the daemon supports handover. The first release's daemon does not, and has to be stopped, which
   * cuts its connections. So merely listing tunnels never downgrades the daemon or cuts a connection.
   */
  private async takeOverIfDue(isStarting: boolean): Promise<void> {
    const attached = await this.attach();
    if (!attached) return;
    const { hello, socket, closed } = attached;
    const [{ readBuild }, { shouldHandOver }] = await Promise.all([import('./build'), import('./takeover')]);
    const ours = readBuild();
    const isNewer = hello.build && ours && ours.madeAt > hello.build.madeAt;
    if (hello.hasAnswers && shouldHandOver({ build: hello.build }, ours))
      this.note = `The background process (${hello.pid}) is of another build. It stays, since a tunnel of its took a password or a code. To replace it, stop all tunnels and start them again.`;
    if (!shouldHandOver(hello, ours) || !(isStarting || isNewer)) return;
    await this.start();
    socket.destroy();
    await closed;
  }

  private async request(make: (id: number) => DaemonRequest): Promise<void> {
    // Retry, since the daemon may have been about to exit as idle just when we reached it.
    for (let tries = 1; ; tries++) {
      const { socket, closed } =
        (await this.attach()) ?? (await this.start().then(() => this.attach())) ?? {};
      const reply = deferred();
      const id = this.nextId++;
      if (socket?.writable) {
        this.pending.set(id, reply);
        send(socket, make(id));
      } else {
        await closed;
        reply.reject(new ProcessGone('the background process did not start'));
      }
      try {
        return await reply.promise;
      } catch (error) {
        if (!(error instanceof ProcessGone) || tries === MAX_TRIES) throw error;
      }
    }
  }

  private start(): Promise<void> {
    this.starting ??= import('./launch')
      .then(({ launchDaemon }) => launchDaemon(this.environment))
      .finally(() => {
        this.starting = undefined;
      });
    return this.starting;
  }

  private attach(): Promise<DaemonConnection | undefined> {
    const detach = (): void => {
      this.attaching = undefined;
      for (const reply of this.pending.values())
        reply.reject(new ProcessGone('the background process has stopped'));
      for (const question of this.questions.values()) question.abort();
      this.pending.clear();
    };
    if (this.attaching) return this.attaching;
    this.attaching = this.find();
    this.attaching.then((found) => (found ? found.closed.then(detach) : detach()), detach);
    return this.attaching;
  }

  /**
   * Connects to the daemon. If none is running, this resolves to undefined and takes the statuses from its
   * record file. While the recorded process is still alive, it waits for that process instead.
   */
  private async find(): Promise<DaemonConnection | undefined> {
    const { paths } = this.environment;
    const listener = {
      onMessage: (message: DaemonNotification, socket: Socket) => this.handle(socket, message),
      onError: (error: unknown) => this.onError(error),
    };
    for (const deadline = Date.now() + UNREACHABLE_SECONDS * 1000; ; await sleep(50)) {
      const found = await reach(paths, listener);
      if (found) return found;
      const { pid, failures } = readRecord(paths);
      if (pid && Date.now() > deadline)
        throw new Failure(`the background process (${pid}) is running, and does not answer`);
      if (pid) continue;
      // Try once more: during a handover, the old daemon may exit before the new one has written its record.
      const again = failures.length > 0 ? await reach(paths, listener) : undefined;
      if (!again && JSON.stringify(failures) !== JSON.stringify(this.statuses)) this.setStatuses(failures);
      return again;
    }
  }

  private handle(socket: Socket, message: DaemonNotification): void {
    switch (message.type) {
      case 'hello':
      case 'statuses':
        this.setStatuses(message.statuses ?? []);
        break;
      case 'done':
        if (message.error === undefined) this.pending.get(message.id)?.resolve();
        else
          this.pending.get(message.id)?.reject(new (message.cancelled ? Cancelled : Failure)(message.error));
        this.pending.delete(message.id);
        break;
      case 'ask': {
        const canceller = new Canceller();
        this.questions.set(message.id, canceller);
        // A question that is cancelled or fails is answered with undefined, which cancels the login.
        void this.prompter
          .ask(message.question, canceller.signal)
          .catch(ignore)
          .then((text) => {
            this.questions.delete(message.id);
            send(socket, { type: 'answer', id: message.id, text });
          });
        break;
      }
      case 'withdraw':
        this.questions.get(message.id)?.abort();
        break;
      case 'tell':
        this.prompter.tell(message.notice);
        break;
      case 'log':
        this.environment.log(message.line);
    }
  }

  private setStatuses(statuses: TunnelStatus[]): void {
    this.statuses = statuses;
    this.changed();
  }
}
