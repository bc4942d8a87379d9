import { unwatchFile, watchFile } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { Canceller, type Deferred, deferred, within } from '../../base/async';
import { Cancelled, Failure, ignore } from '../../base/errors';
import { Observable } from '../../base/observable';
import { privateFolder } from '../../base/paths';
import { VERSION } from '../../base/version';
import type { Environment } from '../../ssh/environment';
import type { Prompter } from '../../ssh/prompter';
import type { SavedTunnel } from '../saved';
import type { TunnelService, TunnelStatus } from '../status';
import {
  failuresPath,
  type Notification,
  type Request,
  readFailures,
  receive,
  send,
  socketPath,
} from './protocol';

const ANSWER_SECONDS = 15;
const FOLLOW_MILLISECONDS = 500;

export class VersionMismatch extends Failure {}
class ProcessGone extends Failure {}

/** The background process, as the deck and the commands see it. It is started when it is first needed. */
export class DaemonClient extends Observable implements TunnelService {
  statuses: TunnelStatus[] = [];
  private attaching: Promise<Socket | undefined> | undefined;
  private starting: Promise<void> | undefined;
  private readonly pending = new Map<number, Deferred<void>>();
  private readonly questions = new Map<number, Canceller>();
  private nextId = 0;
  private stopFollowing: () => void = ignore;

  constructor(
    private readonly environment: Environment,
    private readonly prompter: Prompter,
  ) {
    super();
  }

  /** Learns the present state, without starting anything. */
  async refresh(): Promise<void> {
    if (!(await this.attach())) this.setStatuses(readFailures(this.environment.paths));
  }

  /** Also notices a process that another terminal starts later. */
  follow(onError: (error: unknown) => void): void {
    const paths = [socketPath, failuresPath].map((path) => path(this.environment.paths));
    const refresh = (): void => void this.refresh().catch(onError);
    for (const path of paths) watchFile(path, { interval: FOLLOW_MILLISECONDS, persistent: false }, refresh);
    this.stopFollowing = () => {
      for (const path of paths) unwatchFile(path, refresh);
    };
    refresh();
  }

  up(tunnel: SavedTunnel): Promise<void> {
    const { variables, configFile, options, transport, log } = this.environment;
    const caller = {
      variables,
      configFile,
      options,
      transport,
      interactive: this.prompter.interactive,
      verbose: log !== ignore,
    };
    return this.request((id) => ({ type: 'up', id, tunnel, caller }));
  }

  async down(name: string): Promise<void> {
    if (this.statuses.some(({ tunnel }) => tunnel.name === name))
      await this.request((id) => ({ type: 'down', id, name }));
  }

  /** Stops the process and all its tunnels, whichever version it is. */
  quit(): Promise<void> {
    const socket = connect(socketPath(this.environment.paths)).resume();
    send(socket, { type: 'quit' });
    return new Promise((resolve) => void socket.on('error', ignore).on('close', () => resolve()));
  }

  async close(): Promise<void> {
    this.stopFollowing();
    (await this.attaching?.catch(ignore))?.destroy();
  }

  private async request(make: (id: number) => Request): Promise<void> {
    // The process may have been about to exit, for lack of work, just as we reached it.
    for (let tries = 1; ; tries++) {
      const socket = (await this.attach()) ?? (await this.start().then(() => this.attach()));
      const reply = deferred();
      const id = this.nextId++;
      if (socket?.writable) {
        this.pending.set(id, reply);
        send(socket, make(id));
      } else {
        reply.reject(new ProcessGone('the background process did not start'));
      }
      try {
        return await reply.promise;
      } catch (error) {
        if (!(error instanceof ProcessGone) || tries === 3) throw error;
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

  private attach(): Promise<Socket | undefined> {
    if (this.attaching) return this.attaching;
    const { paths } = this.environment;
    privateFolder(paths.runtime);
    const socket = connect(socketPath(paths));
    const greeted = deferred<Socket | undefined>();
    receive<Notification>(socket, (message) => {
      if (message.type !== 'hello') return this.handle(socket, message);
      if (message.version === VERSION) {
        this.setStatuses(message.statuses);
        return greeted.resolve(socket);
      }
      const which = `the background process (${message.pid}) is sshdeck ${message.version}, and this is ${VERSION}`;
      greeted.reject(
        new VersionMismatch(`${which}; run "sshdeck tunnel down --all", then start the tunnels again`),
      );
    });
    socket.on('close', () => {
      this.attaching = undefined;
      greeted.resolve(undefined);
      for (const reply of this.pending.values())
        reply.reject(new ProcessGone('the background process has stopped'));
      for (const question of this.questions.values()) question.abort();
      this.pending.clear();
      this.setStatuses(readFailures(paths));
    });
    const late = (): Error => new Failure(`the background process at ${socketPath(paths)} does not answer`);
    this.attaching = within(ANSWER_SECONDS * 1000, greeted.promise, late);
    this.attaching.catch(() => socket.destroy());
    return this.attaching;
  }

  private handle(socket: Socket, message: Exclude<Notification, { type: 'hello' }>): void {
    switch (message.type) {
      case 'statuses':
        this.setStatuses(message.statuses);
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
