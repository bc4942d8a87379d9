import type { Duplex } from 'node:stream';
import type { Client, ClientCallback, ClientChannel } from 'ssh2';
import { type Endpoint, formatEndpoint } from '../../base/endpoint';
import { ignore, reason } from '../../base/errors';
import { Channel } from '../channel';
import {
  type Attempt,
  Connection,
  type ConnectionInfo,
  listenFailure,
  openFailure,
  type RemoteListener,
  type SessionRequest,
} from '../connection';
import { takeOverWindow } from './internals';

/** How long a goodbye may take to leave before the stream is closed anyway. */
const FAREWELL = 500;

function plainly(error: Error & { reason?: number }): Error {
  const description = error.message.match(/Channel open failure: (.*)/)?.[1];
  if (description !== undefined) return openFailure(error.reason, description);
  if (/pseudo-terminal/.test(error.message)) return new Error('the server refused a terminal');
  return /^Unable to/.test(error.message) ? new Error('the server refused') : error;
}

export class Ssh2Connection extends Connection {
  private readonly listeners = new Map<string, (stream: Duplex) => void>();

  constructor(
    private readonly client: Client,
    private readonly stream: Duplex,
    { host, environment }: Attempt,
    info: ConnectionInfo,
  ) {
    super(host, environment, info);
    client.on('error', (error) =>
      this.end(error.level === 'client-timeout' ? 'the server stopped answering' : reason(error)),
    );
    client.on('end', () => this.end('the server hung up')).on('close', () => this.end('the server hung up'));
    client.on('tcp connection', ({ destIP, destPort }, accept, refuse) =>
      this.incoming({ host: destIP, port: destPort }, accept, refuse),
    );
    client.on('unix connection', ({ socketPath }, accept, refuse) =>
      this.incoming({ path: socketPath }, accept as () => ClientChannel, refuse),
    );
  }

  protected override async openSession(request: SessionRequest): Promise<Channel> {
    const { program, terminal, variables, forwardAgent } = request;
    const pty = terminal && {
      term: terminal.type,
      cols: terminal.columns,
      rows: terminal.rows,
      width: 0,
      height: 0,
    };
    const options = { env: variables, agentForward: forwardAgent };
    try {
      return await this.open((done) => {
        if (program.kind === 'shell') this.client.shell(pty ?? false, options, done);
        else if (program.kind === 'exec') this.client.exec(program.name, { ...options, pty }, done);
        else this.client.subsys(program.name, done);
      });
    } catch (error) {
      // Where ssh carries on without the agent, ssh2 fails the whole session.
      if (!forwardAgent || !this.isOpen) throw error;
      return this.openSession({ ...request, forwardAgent: false });
    }
  }

  protected override openDirect(target: Endpoint): Promise<Channel> {
    return this.open((done) => {
      if ('path' in target) this.client.openssh_forwardOutStreamLocal(target.path, done);
      else this.client.forwardOut('127.0.0.1', 65535, target.host, target.port, done);
    });
  }

  protected override openListener(at: Endpoint, onStream: (stream: Duplex) => void): Promise<RemoteListener> {
    return new Promise((resolve, reject) => {
      const done = (error?: Error | null, port = 0): void => {
        if (error) {
          reject(listenFailure());
          return;
        }
        const bound = 'path' in at ? at : { ...at, port };
        this.listeners.set(formatEndpoint(bound), onStream);
        resolve({ port: 'path' in at ? undefined : port, close: () => this.stopListening(bound) });
      };
      if ('path' in at) this.client.openssh_forwardInStreamLocal(at.path, done);
      else this.client.forwardIn(at.host, at.port, done);
    });
  }

  protected override disconnect(): void {
    try {
      this.client.end();
    } catch {
      // The link has gone already.
    }
    const timer = setTimeout(() => this.stream.destroy(), FAREWELL).unref();
    this.stream.once('finish', () => this.stream.destroy()).once('close', () => clearTimeout(timer));
  }

  private stopListening(at: Endpoint): void {
    if (!this.listeners.delete(formatEndpoint(at)) || !this.isOpen) return;
    if ('path' in at) this.client.openssh_unforwardInStreamLocal(at.path, ignore);
    else this.client.unforwardIn(at.host, at.port, ignore);
  }

  private incoming(at: Endpoint, accept: () => ClientChannel, refuse: () => void): void {
    const onStream = this.listeners.get(formatEndpoint(at));
    if (!onStream) {
      refuse();
      return;
    }
    const channel = this.wrap(accept());
    channel.window.growWithUse();
    // An exception inside one of ssh2's callbacks would end the whole connection.
    queueMicrotask(() => onStream(channel));
  }

  private open(start: (done: ClientCallback) => void): Promise<Channel> {
    return new Promise((resolve, reject) => {
      start((error, raw) => (error ? reject(plainly(error)) : resolve(this.wrap(raw))));
    });
  }

  private wrap(raw: ClientChannel): Channel {
    const channel = new Channel({
      write: (data, done) => void raw.write(data, done),
      end: () => void raw.end(),
      close: () => raw.close(),
      grant: takeOverWindow(this.client, raw),
      resize: ({ rows, columns }) => raw.setWindow(rows, columns, 0, 0),
    });
    raw.stderr.on('data', (data: Buffer) => channel.receiveData(data, channel.stderr)).on('error', ignore);
    raw.on('data', (data: Buffer) => channel.receiveData(data)).on('error', ignore);
    raw.on('exit', (code: number | null, signal?: string) =>
      channel.receiveExit(code === null ? { signal } : { code }),
    );
    raw.on('end', () => channel.receiveEnd());
    raw.on('close', () => channel.receiveClose());
    return this.adopt(channel);
  }
}
