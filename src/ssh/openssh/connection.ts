import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { promisify } from 'node:util';
import { ignore } from '../../base/errors';
import { type Endpoint, listenOn } from '../../net/endpoint';
import { privateFolder } from '../../system/paths';
import type { Channel, SessionSetup } from '../channels/channel';
import { formatForwardEnd } from '../config/forwards';
import {
  type ConnectAttempt,
  Connection,
  type ConnectionInfo,
  listenFailure,
  type RemoteListener,
} from '../connection';
import { agentToForward } from '../keys/agent';
import { clientArguments } from './arguments';
import type { Master } from './master';
import type { Mux } from './mux';

/** A connection through the control socket of an ssh master. */
export abstract class MasterConnection extends Connection {
  constructor(
    { host, environment }: ConnectAttempt,
    info: Omit<ConnectionInfo, 'transport'>,
    protected readonly mux: Mux,
    protected readonly socket: string,
  ) {
    super(host, environment, { transport: 'openssh', ...info });
    mux.onHeard = () => this.liveness?.heard();
  }

  protected override openSession(setup: SessionSetup): Promise<Channel> {
    const forwardAgent =
      setup.forwardAgent && !!agentToForward(this.host.options, this.environment.variables);
    return this.mux.multiplexer.openSession({ ...setup, forwardAgent }, () => {
      this.hasHadSession = true;
    });
  }

  /**
   * Proxy mode does not relay the reply to a remote forward request. So the master is asked, with `-O
   * forward`, to forward to a Unix socket of ours.
   */
  protected override async openListener(
    at: Endpoint,
    onStream: (stream: Duplex) => void,
  ): Promise<RemoteListener> {
    // Use the same socket path each time this forward is requested. ssh remembers a forward that the server
    // refused, and uses that old path if a later request succeeds.
    const path = this.socketFor('in', at);
    const server = await listenOn({ path }, onStream);
    const forward = `${formatForwardEnd('path' in at ? at : { ...at, host: at.host || '*' })}:${path}`;
    const close = (): void => {
      server.close();
      // If this fails, the master has probably gone. Any forward that it still has leads to a closed socket.
      this.control('cancel', '-R', forward).catch(ignore);
    };
    try {
      const allocated = await this.control('forward', '-R', forward);
      return { port: 'port' in at ? at.port || Number(allocated) : undefined, close };
    } catch {
      server.close();
      throw listenFailure();
    }
  }

  protected socketFor(prefix: string, end: Endpoint): string {
    const name = createHash('sha1')
      .update(`${process.pid} ${this.socket} ${formatForwardEnd(end)}`)
      .digest('hex');
    return join(privateFolder(this.environment.paths.runtime), prefix + name.slice(0, 10));
  }

  protected async control(
    command: 'forward' | 'cancel',
    kind: '-L' | '-R',
    forward: string,
  ): Promise<string> {
    const args = [
      ...clientArguments(this.socket),
      '-O',
      command,
      kind,
      forward.replaceAll('%', '%%'),
      'master',
    ];
    return (await promisify(execFile)('ssh', args, { env: this.environment.variables })).stdout;
  }
}

/** A connection through a private master, which is stopped when the connection ends. */
export class OpenSshConnection extends MasterConnection {
  private refusesSessions = false;

  constructor(
    attempt: ConnectAttempt,
    reason: string,
    mux: Mux,
    private readonly master: Master,
  ) {
    super(attempt, { reason, ...master.transcript.negotiated }, mux, master.socket);
    this.keepAlive((count) => this.probe(count), { sshKeepsAlive: true });
    void mux.closed.then(async (cause) => {
      // ssh closes the socket first and logs the reason as it exits, so wait for the exit.
      master.stop();
      await master.exited;
      this.end(master.transcript.lastMessage ?? cause);
    });
  }

  protected override openDirect(target: Endpoint): Promise<Channel> {
    return this.mux.multiplexer.openDirect(target);
  }

  protected override disconnect(): void {
    this.mux.close();
    this.master.stop();
  }

  /**
   * Sends a keep-alive. Proxy mode carries no global requests, so this uses a channel request or opens a
   * session. A channel of an unknown type is the last resort, since ssh never frees a channel that was
   * refused.
   */
  private probe(count: number): void {
    const { multiplexer } = this.mux;
    if (count === 1 && multiplexer.keepChannelAlive()) return;
    if (count === 3) void multiplexer.probe();
    else if (!this.refusesSessions)
      void multiplexer.probe('session').then((wasOpened) => {
        this.refusesSessions = !wasOpened;
      });
  }
}
