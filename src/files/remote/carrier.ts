// One SSH connection of a host, with the SFTP channels and the helper's sessions on it.
import { OPEN } from '../../sftp/codec';
import type { CompressionSwitch } from '../../ssh/connection';
import type { NewFile, OpenOptions, Stats } from '../file-system';
import type { SessionPool } from '../helper/pool';
import type { LineCarrier } from '../line/line';
import { HandleBudget } from './handle-budget';
import type { Lane, Lanes } from './lanes';
import { RemoteFile, type WithFileError } from './remote-file';
import { createWhole, readWhole } from './whole-files';

/** SFTP open flags. None combines read and write, which gateways to cloud storage refuse. */
export const FLAGS = {
  read: OPEN.read,
  create: OPEN.write | OPEN.create | OPEN.exclusive,
  truncate: OPEN.write | OPEN.create | OPEN.truncate,
  update: OPEN.write,
};

export interface CarrierOptions {
  compression(): CompressionSwitch | undefined;
  /** Set only for an added connection. */
  onAbandoned?(isSilent: boolean): void;
  /** This connection is known to reach the same machine as the first one. */
  isSameMachine: boolean;
}

export class Carrier implements LineCarrier {
  takesWork = true;
  /** The helper sessions on this connection. Set only for an added connection. */
  helpers: SessionPool | undefined;
  readonly handles = new HandleBudget();

  constructor(
    readonly lanes: Lanes,
    private readonly options: CarrierOptions,
  ) {}

  get isAdded(): boolean {
    return this.options.onAbandoned !== undefined;
  }

  get isSameMachine(): boolean {
    return this.options.isSameMachine;
  }

  get compression(): CompressionSwitch | undefined {
    return this.options.compression();
  }

  get roundTripMilliseconds(): number {
    const { roundTripMilliseconds } = this.lanes;
    return Number.isFinite(roundTripMilliseconds) ? roundTripMilliseconds : 0;
  }

  get hasRealFiles(): boolean {
    return this.lanes.hasRealFiles;
  }

  abandon({ isSilent = false } = {}): void {
    this.takesWork = false;
    this.options.onAbandoned?.(isSilent);
    this.close();
  }

  async open(
    access: keyof typeof FLAGS,
    path: Buffer,
    { mode, scatter = false, handles = 1 }: Omit<OpenOptions, 'access'>,
    named: WithFileError,
  ): Promise<RemoteFile> {
    const main = await this.laneWithLimits();
    const writing = access !== 'read';
    const lane = writing ? this.lanes.leastUsed(main) : main;
    // Only a server on a real file system, as OpenSSH's is, can be trusted with several writers to one file.
    const mayScatter = scatter && main.client.hasRealFiles;
    if (mayScatter) void this.lanes.openExtraLanes(main);
    lane.users++;
    try {
      const held = await named(
        'open',
        this.handles.take(handles, () => lane.client.open(path, FLAGS[access], { mode })),
      );
      return new RemoteFile(this.lanes, lane, held, { path, writing, scatter: mayScatter }, named);
    } catch (error) {
      this.lanes.leave(lane);
      throw error;
    }
  }

  async readWhole(path: Buffer, stats: Stats): Promise<Buffer | undefined> {
    return readWhole((await this.laneWithLimits()).client, this.handles, path, stats);
  }

  async createWhole(file: NewFile): Promise<Stats> {
    const lane = this.lanes.leastUsed(await this.laneWithLimits());
    lane.users++;
    lane.load += file.data.length;
    try {
      return await createWhole(lane.client, this.handles, file);
    } finally {
      lane.load -= file.data.length;
      this.lanes.leave(lane);
    }
  }

  async laneWithLimits(): Promise<Lane> {
    const main = this.lanes.ready ?? (await this.lanes.main());
    await main.client.limitsKnown;
    this.handles.lowerTo(main.client.limits.handles ?? Number.POSITIVE_INFINITY);
    return main;
  }

  close(): void {
    this.helpers?.close();
    this.lanes.close();
  }
}
