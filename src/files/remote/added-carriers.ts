// Opens added SSH connections to a host, and sets each up to carry file data.
import { fromKey, pathKey } from '../../base/byte-path';
import { Failure, ignore } from '../../base/errors';
import { joined } from '../../net/frames';
import type { Connection } from '../../ssh/connection';
import { QUICK_ANSWER_MILLISECONDS } from '../../ssh/login-methods';
import { CONNECTIONS } from '../../storage/preferences';
import { SessionPool } from '../helper/pool';
import { SCRIPTS } from '../helper/resident';
import type { StartCommand } from '../helper/session';
import type { ConnectionAdder } from '../line/line';
import { Carrier, FLAGS } from './carrier';
import { Lanes, type OpenStream } from './lanes';

/**
 * Extra SFTP channels on each added connection, making three in all. More would not help, since three
 * channels' windows already fill TCP's buffers.
 */
const EXTRA_LANES = 2;
const MAX_SESSIONS = 2;

export interface AddedOptions {
  /** The most connections to use, counting the first. */
  most: number;
  first(): Connection | undefined;
  streamsOn(connection: Connection): OpenStream;
  /** Absent if no command may be run on the host. */
  commandsOn?(connection: Connection): StartCommand;
}

/**
 * Identifies the server by Linux's boot id and mount namespace. Empty if they cannot be read, as in a chroot.
 */
async function machineOf(lanes: Lanes): Promise<string> {
  const { client } = await lanes.main();
  const readBoot = async (): Promise<Buffer> => {
    const handle = await client.open(fromKey('/proc/sys/kernel/random/boot_id'), FLAGS.read);
    const reading = client.read(handle, 0, 100);
    // The file is only read, so a failed close loses nothing.
    client.close(handle).catch(ignore);
    return joined(await reading);
  };
  const parts = await Promise.all([
    readBoot(),
    client.resolve('readlink', fromKey('/proc/self/ns/mnt')),
  ]).catch(() => []);
  return parts.map(pathKey).join(' ');
}

export class AddedCarriers implements ConnectionAdder<Carrier> {
  constructor(
    private readonly label: string,
    private readonly main: Lanes,
    private readonly options: AddedOptions,
  ) {}

  /** Whether the user has asked for more connections than the default. */
  private get isAboveDefault(): boolean {
    return this.options.most > CONNECTIONS.usual;
  }

  room(count: number, underWay: number): number {
    const { most, first } = this.options;
    // Add no connections if SFTP was slow to start. That suggests a forced command, such as login_duo, that
    // waits for the user's approval, and it would ask again for each added login.
    if (this.main.startMilliseconds > QUICK_ANSWER_MILLISECONDS) return 0;
    const allowed = first()?.addedLogins?.room(this.isAboveDefault, underWay) ?? 0;
    return Math.max(0, Math.min(most - count - underWay, allowed));
  }

  async add(signal: AbortSignal, onGone: (carrier: Carrier) => void): Promise<Carrier | undefined> {
    const { first, streamsOn, commandsOn } = this.options;
    const logins = first()?.addedLogins;
    if (!logins || !this.main.ready) return undefined;
    const ours = machineOf(this.main);
    const connection = await logins.open(signal, this.isAboveDefault);
    if (!connection) return undefined;
    const lanes = new Lanes(this.label, streamsOn(connection), EXTRA_LANES);
    try {
      const machines = await Promise.all([ours, machineOf(lanes)]);
      if (machines[0] !== machines[1]) throw new Failure('it led to another machine, or to other mounts');
      const carrier: Carrier = new Carrier(lanes, {
        isSameMachine: machines[0] !== '',
        compression: () => connection.compression,
        onAbandoned(isSilent) {
          onGone(carrier);
          if (isSilent) connection.drop();
          else connection.close();
        },
      });
      const start = commandsOn?.(connection);
      if (start)
        carrier.helpers = new SessionPool({
          start,
          scripts: SCRIPTS,
          mayAdd: (count) => count < MAX_SESSIONS,
        });
      void connection.closed.then(() => carrier.abandon());
      return carrier;
    } catch (error) {
      logins.noteRefusal(error);
      connection.close();
      return undefined;
    }
  }

  noteNoGain(): void {
    this.options.first()?.addedLogins?.noteNoGain();
  }
}
