import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { connect } from 'node:net';
import { sleep } from '../../base/async';
import { ignore } from '../../base/errors';
import type { Endpoint } from '../../net/endpoint';
import type { Channel, SessionSetup } from '../channels/channel';
import { channelOver } from '../channels/stream-channel';
import { formatForwardEnd } from '../config/forwards';
import type { ConnectAttempt, ConnectionInfo } from '../connection';
import { MasterConnection } from './connection';
import { Mux } from './mux';
import { startSessionProcess } from './session-process';

/** How long a local forward is kept for the next connection to the same target. */
const FORWARD_MILLISECONDS = 10_000;
const DYING_MILLISECONDS = 1000;
/** A request for a subsystem that does not exist, which opens a session without starting anything. */
const PROBE: SessionSetup = {
  program: { kind: 'subsystem', name: 'sshdeck-probe' },
  variables: {},
  forwardAgent: false,
};

let forwardsMade = 0;

interface Forward {
  path: Promise<string>;
  timer: NodeJS.Timeout;
  cancel(): void;
}

/**
 * A connection through a master at the config's ControlPath, which other programs use too.
 *
 * A master that has had a channel refused in proxy mode dies when that client disconnects, taking every
 * session with it. So this class works as ssh's own clients do, with a process for each session and a forward
 * for each target.
 */
export class SharedConnection extends MasterConnection {
  protected override hasHadSession = true;
  private readonly forwards = new Map<string, Forward>();

  constructor(attempt: ConnectAttempt, info: Omit<ConnectionInfo, 'transport'>, mux: Mux, socket: string) {
    super(attempt, info, mux, socket);
    // The server logs each probe, so send none until the second silent interval. A refusal is a sign of life
    // too, so errors are ignored.
    this.keepAlive((count) => {
      if (count > 1) this.checkForRoom().catch(ignore);
    });
    void mux.closed.then((cause) => this.end(cause));
  }

  protected override async openSession(setup: SessionSetup): Promise<Channel> {
    if (!setup.terminal) return this.startClientSession(setup);
    // A session with a pty has to use proxy mode, the only way to resize it. Check first that the server has
    // room for a session, since a refusal in proxy mode would later kill the master (see above).
    await this.checkForRoom();
    return super.openSession(setup);
  }

  /** ssh does not report whether the target was reached. If it was not, the channel just closes. */
  protected override async openDirect(target: Endpoint): Promise<Channel> {
    const forward = this.forwards.get(formatForwardEnd(target)) ?? this.addForward(target);
    forward.timer.refresh();
    const socket = connect({ path: await forward.path, allowHalfOpen: true });
    await once(socket, 'connect').catch((error: unknown) => {
      if (this.forwards.get(formatForwardEnd(target)) === forward) forward.cancel();
      throw error;
    });
    const channel = channelOver({ input: socket, output: socket, close: () => socket.destroy() });
    socket.on('data', () => this.liveness?.heard());
    socket.on('end', () => void this.unlessMasterIsGone(() => channel.receiveEnd()));
    socket.on('close', () => void this.unlessMasterIsGone(() => channel.receiveClose()));
    return channel;
  }

  protected override disconnect(): void {
    for (const forward of this.forwards.values()) forward.cancel();
    this.mux.close();
  }

  private async startClientSession(setup: SessionSetup): Promise<Channel> {
    const { channel, status } = await startSessionProcess(this.socket, setup, this.environment, () =>
      this.liveness?.heard(),
    );
    void status.then(async (code) => {
      if (code === undefined) return this.unlessMasterIsGone(() => channel.receiveClose());
      channel.receiveExit({ code });
      channel.receiveClose();
    });
    return channel;
  }

  private async checkForRoom(): Promise<void> {
    const channel = await this.startClientSession(PROBE).finally(() => this.liveness?.heard());
    channel.resume().stderr.resume();
    await channel.exit;
  }

  /**
   * Calls `finish` only if the master is still alive. A dying master closes its sockets as if each stream had
   * ended normally, which must be reported as a lost connection instead.
   */
  private async unlessMasterIsGone(finish: () => void): Promise<void> {
    const mux = await Mux.attach(this.socket).catch(ignore);
    mux?.close();
    // A failed attach does not prove that the master is dying: one that was told to take no new clients has
    // no socket either. So wait briefly to see whether our existing connection to it ends.
    if (!mux) await Promise.race([this.ended, sleep(DYING_MILLISECONDS)]);
    if (!this.hasEnded) finish();
  }

  private addForward(target: Endpoint): Forward {
    const path = this.socketFor(`out${forwardsMade++}-`, target);
    const route = `${path}:${formatForwardEnd(target)}`;
    const cancel = (): void => {
      clearTimeout(forward.timer);
      this.forwards.delete(formatForwardEnd(target));
      rmSync(path, { force: true });
      // The socket is already removed, so a forward that cannot be cancelled is unreachable anyway.
      this.control('cancel', '-L', route).catch(ignore);
    };
    const ready = this.control('forward', '-L', route).then(
      () => path,
      () => {
        // Forget the failed forward, so that the next connection requests it again. The failure may be brief.
        clearTimeout(forward.timer);
        this.forwards.delete(formatForwardEnd(target));
        throw new Error('the ssh master refused');
      },
    );
    const forward = { path: ready, cancel, timer: setTimeout(cancel, FORWARD_MILLISECONDS).unref() };
    this.forwards.set(formatForwardEnd(target), forward);
    return forward;
  }
}
