import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';

import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { promisify } from 'node:util';
import { type Endpoint, listenOn } from '../../base/endpoint';
import { ignore } from '../../base/errors';
import { privateFolder } from '../../base/paths';
import type { Channel } from '../channel';
import { spellForwardEnd } from '../config/forwards';
import {
  type Attempt,
  Connection,
  listenFailure,
  type RemoteListener,
  type SessionRequest,
} from '../connection';
import { Master } from './master';
import { Mux } from './mux';

const NO_TERMINAL_MODES = Buffer.of(0);

export class OpenSshConnection extends Connection {
  private readonly listeners = new Set<RemoteListener>();

  /** Without `master`, the control socket belongs to an ssh that the user started. */
  private constructor(
    { host, environment }: Attempt,
    reason: string,
    private readonly mux: Mux,
    private readonly socket: string,
    private readonly master?: Master,
  ) {
    const { keyExchange, cipher, untrusted = false } = master?.transcript ?? {};
    super(host, environment, { transport: 'openssh', reason, keyExchange, cipher, untrusted });
    void mux.closed.then(async (cause) => {
      // ssh closes the socket first, and says why as it exits.
      master?.stop();
      await master?.exited;
      this.end(master?.transcript.lastWords ?? cause);
    });
  }

  static async start(attempt: Attempt, reason: string): Promise<Connection> {
    const master = await Master.start(attempt);
    try {
      return new OpenSshConnection(attempt, reason, await Mux.attach(master.socket), master.socket, master);
    } catch (error) {
      master.stop();
      throw error;
    }
  }

  /** Joins the master at the config's ControlPath, as ssh would. Gives undefined if none is running. */
  static async join(attempt: Attempt, socket: string): Promise<Connection | undefined> {
    const mux = await Mux.attach(socket).catch(ignore);
    return mux && new OpenSshConnection(attempt, `an ssh master is running at ${socket}`, mux, socket);
  }

  protected override async openSession({
    program,
    terminal,
    variables,
    forwardAgent,
  }: SessionRequest): Promise<Channel> {
    const channel = await this.mux.open('session');
    this.adopt(channel.stream);
    if (forwardAgent) channel.notify('auth-agent-req@openssh.com');
    for (const [name, value] of Object.entries(variables)) {
      channel.notify('env', (message) => message.bytes(name).bytes(value));
    }
    const [hasTerminal, started] = await Promise.all([
      !terminal ||
        channel.ask('pty-req', (message) =>
          message
            .bytes(terminal.type)
            .uint32(terminal.columns)
            .uint32(terminal.rows)
            .uint64(0)
            .bytes(NO_TERMINAL_MODES),
        ),
      channel.ask(program.kind, (message) => program.kind === 'shell' || message.bytes(program.name)),
    ]);
    if (hasTerminal && started) return channel.stream;
    channel.stream.destroy();
    throw new Error(hasTerminal ? 'the server refused' : 'the server refused a terminal');
  }

  protected override async openDirect(target: Endpoint): Promise<Channel> {
    const channel = await ('path' in target
      ? this.mux.open('direct-streamlocal@openssh.com', (message) =>
          message.bytes(target.path).bytes('').uint32(0),
        )
      : this.mux.open('direct-tcpip', (message) =>
          message.bytes(target.host).uint32(target.port).bytes('127.0.0.1').uint32(65535),
        ));
    return this.adopt(channel.stream);
  }

  /** Proxy mode passes on no answer to a request to listen, so ssh forwards to a socket of ours instead. */
  protected override async openListener(
    at: Endpoint,
    onStream: (stream: Duplex) => void,
  ): Promise<RemoteListener> {
    // ssh remembers a forward that the server refused, and uses that one's path if a later try succeeds.
    const name = createHash('sha1')
      .update(`${process.pid} ${this.socket} ${spellForwardEnd(at)}`)
      .digest('hex')
      .slice(0, 10);
    const path = join(privateFolder(this.environment.paths.runtime), `in${name}`);

    const server = await listenOn({ path }, onStream);
    const forward = `${spellForwardEnd('path' in at ? at : { ...at, host: at.host || '*' })}:${path}`;
    const listener: RemoteListener = {
      close: () => {
        if (!this.listeners.delete(listener)) return;
        server.close();
        if (this.isOpen || !this.master) this.control('cancel', forward).catch(ignore);
      },
    };
    try {
      const allocated = await this.control('forward', forward);
      if (!this.isOpen) throw await this.closed;
      if ('port' in at) listener.port = at.port || Number(allocated);
      this.listeners.add(listener);
      return listener;
    } catch {
      server.close();
      throw listenFailure();
    }
  }

  protected override disconnect(): void {
    for (const listener of this.listeners) listener.close();
    this.mux.close();
    this.master?.stop();
  }

  private async control(command: 'forward' | 'cancel', forward: string): Promise<string> {
    const socket = this.socket.replaceAll('%', '%%');
    const args = ['-F', '/dev/null', '-S', socket, '-O', command, '-R', forward, 'master'];
    return (await promisify(execFile)('ssh', args, { env: this.environment.variables })).stdout;
  }
}
