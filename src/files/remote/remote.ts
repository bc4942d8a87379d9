import { fromKey, isAbsolutePath, isOnDrive, joinPath, pathKey } from '../../base/byte-path';
import { ignore, LinkError } from '../../base/errors';
import { printable } from '../../base/text';
import type { SftpClient } from '../../sftp/client';
import type { NameEntry } from '../../sftp/codec';
import type { CompressionSwitch } from '../../ssh/connection';
import type { Reconnector } from '../../ssh/reconnector';
import { Accounts } from '../accounts';
import {
  type Entry,
  type FileSystem,
  listAll,
  type Mutations,
  type NewFile,
  type OpenFile,
  type OpenOptions,
  type Owner,
  type Range,
  type Stats,
  startsAtHome,
  unlessRefused,
  withFileError,
} from '../file-system';
import { MAX_SESSIONS, ResidentHelper } from '../helper/resident';
import { type ScriptCall, tryScript } from '../helper/script';
import type { StartCommand } from '../helper/session';
import { wholeFile } from '../line/dispatcher';
import { Line } from '../line/line';
import type { Needle } from '../needle';
import { type PathSyntax, POSIX_PATHS, WINDOWS_SERVER_PATHS } from '../paths';
import { AddedCarriers, type AddedOptions } from './added-carriers';
import { toStats } from './attributes';
import { Carrier, FLAGS } from './carrier';
import { grepOnServer } from './grep';
import { Lanes, MAX_EXTRA_LANES, type OpenStream } from './lanes';
import { CheckedLinks } from './links';
import { entriesOf, readFolder } from './listing';
import { PacedFile } from './paced-file';
import { ServerPolicy } from './policy';
import type { WithFileError } from './remote-file';
import { renameOver } from './rename';
import { compareViews, hasSamePaths } from './same-view';

/** Where SFTP channels come from: an SSH link, or a local server program. */
export interface Remote {
  readonly label: string;
  readonly id: string;
  readonly route?: string;
  readonly reconnector?: Reconnector;
  open: OpenStream;
  /** SFTP runs as root, through sudo. Commands still run as the login user. */
  isRoot?: boolean;
  singleChannel?: boolean;
  prefersInPlace?: boolean;
  /** Absent if no command may be run on the host. */
  startCommand?: StartCommand;
  /** Fail on a host with no SFTP, as sftp(1) does, and do not use its shell instead. */
  needsSftp?: boolean;
  /** How to open more connections. Absent if only one may be used. */
  added?: AddedOptions;
  compression?(): CompressionSwitch | undefined;
  /** Takes the lines that -v prints. */
  log?(text: string): void;
  release(): void;
}

export class RemoteFileSystem implements FileSystem {
  readonly isRemote = true;
  readonly accounts: Accounts;
  readonly helper: ResidentHelper | undefined;
  readonly line: Line<Carrier>;
  private readonly lanes: Lanes;
  private readonly main: Carrier;
  private readonly policy: ServerPolicy;
  private owner: Owner | undefined;
  private hasSameView = false;
  private readonly links = new CheckedLinks({
    describe: (path) => this.describe(path),
    lstat: (path) => this.askStat('lstat', path),
    readlink: (path) => this.askLink(path),
    list: async (folder) =>
      new Map((await listAll(this, folder)).map((entry) => [pathKey(entry.name), entry])),
    symlink: (content, path) => this.link('symbolic', content, path),
    remove: (path) => this.mutations.remove(path, 'link'),
  });

  readonly mutations: Mutations = {
    remove: (path, kind) =>
      this.call('delete', path, (client) => client.remove(kind === 'folder' ? 'rmdir' : 'remove', path)),
    rename: async (from, to) => {
      if (!(await this.lanes.main()).client.isExactAboutLinks) await this.links.prepareRename(from, to);
      await this.call('rename to', to, (client) => renameOver(client, from, to));
    },
    setAttributes: (path, attributes) =>
      this.call('set the attributes of', path, (client) => client.setstat('setstat', path, attributes)),
    truncate: (path, options) => this.openAs('truncate', path, options),
  };

  constructor(private readonly remote: Remote) {
    const { label, singleChannel, isRoot, needsSftp, startCommand: start } = remote;
    this.lanes = new Lanes(
      label,
      (signal, isOptional) => remote.open(signal, isOptional),
      singleChannel ? 0 : MAX_EXTRA_LANES,
    );
    this.main = new Carrier(this.lanes, { compression: () => remote.compression?.(), isSameMachine: true });
    const adder = remote.added && new AddedCarriers(label, this.lanes, remote.added);
    this.line = new Line(this.main, adder, remote.log ?? ignore);
    this.policy = new ServerPolicy(this.lanes);
    this.accounts = new Accounts(start);
    if (!start) return;
    const mayAdd = (count: number): boolean => count < MAX_SESSIONS && this.lanes.spare > 0;
    const helper = new ResidentHelper(this, {
      start,
      mayAdd,
      line: this.line,
      compareViews: () => compareViews(this),
      allowsChanges: () => this.policy.allowsAll(),
    });
    this.helper = helper;
    this.lanes.lent = () => helper.pool.size;
    if (!isRoot && !needsSftp)
      this.lanes.openShellFallback = async (signal) =>
        (await import('../shell-only/stand-in')).startShellSftpServer(start, signal);
  }

  get paths(): PathSyntax {
    return this.lanes.isOnWindows ? WINDOWS_SERVER_PATHS : POSIX_PATHS;
  }

  get isRoot(): boolean {
    return this.remote.isRoot ?? false;
  }

  get isConnected(): boolean {
    return this.lanes.ready !== undefined;
  }

  get hasRealFiles(): boolean {
    return this.lanes.hasRealFiles;
  }

  get mayRespellLinks(): boolean {
    return !this.lanes.ready?.client.isExactAboutLinks;
  }

  get label(): string {
    return this.remote.label;
  }

  get id(): string {
    return this.remote.id;
  }

  get reconnector(): Reconnector | undefined {
    return this.remote.reconnector;
  }

  get route(): string {
    return this.remote.route ?? '';
  }

  get roundTripMilliseconds(): number {
    return this.lanes.roundTripMilliseconds;
  }

  get prefersInPlace(): boolean {
    return this.remote.prefersInPlace ?? false;
  }

  async connect(signal?: AbortSignal): Promise<void> {
    await this.lanes.main(signal);
  }

  close(): void {
    this.line.close();
    this.helper?.pool.close();
    this.lanes.close();
    this.remote.release();
  }

  /** Makes a raw SFTP request on the main lane, and turns its failure into a `FileError`. */
  call<T>(operation: string, path: Buffer, request: (client: SftpClient) => Promise<T>): Promise<T> {
    const { ready } = this.lanes;
    if (ready) return withFileError(this, operation, path, request(ready.client));
    return this.lanes.main().then(({ client }) => withFileError(this, operation, path, request(client)));
  }

  describe(path: Buffer): string {
    return `${this.label}:${printable(path)}`;
  }

  async resolve(typed: string | Buffer, from?: Buffer): Promise<Buffer> {
    await this.connect();
    let path: Buffer = Buffer.from(typed);
    // Return early where possible, since learning the home folder takes a round trip.
    if (isAbsolutePath(path) && !path.includes('\\')) return path;
    const home = await this.lanes.home;
    if (!isAbsolutePath(home) && !this.lanes.ready)
      throw new LinkError(`lost the connection to ${this.label}`);
    if (isOnDrive(home))
      path = fromKey(
        pathKey(path)
          .replaceAll('\\', '/')
          .replace(/^(?=[a-z]:)/i, '/'),
      );
    const inHome = startsAtHome(path);
    if (inHome) return joinPath(home, inHome);
    return isAbsolutePath(path) ? path : joinPath(from ?? home, path);
  }

  async lacksModes(): Promise<boolean> {
    return isOnDrive(await this.lanes.home);
  }

  realpath(path: Buffer): Promise<Buffer> {
    return this.call('find', path, (client) => client.resolve('realpath', path));
  }

  async user(): Promise<Owner> {
    if (this.isRoot) return { uid: 0, gid: 0 };
    this.owner ??= (await this.stat(await this.resolve('')).catch(unlessRefused)) ?? {};
    return { uid: this.owner.uid, gid: this.owner.gid };
  }

  stat(path: Buffer): Promise<Stats> {
    return this.askStat('stat', path);
  }

  lstat(path: Buffer): Promise<Stats> {
    return this.mayRespellLinks ? this.links.lstat(path) : this.askStat('lstat', path);
  }

  readlink(path: Buffer): Promise<Buffer> {
    return this.mayRespellLinks ? this.links.readlink(path) : this.askLink(path);
  }

  list(path: Buffer): AsyncIterable<Entry[]> {
    return entriesOf(this, path, this.listRaw(path));
  }

  /** A folder as the server gives it, with `.` and `..` and the server's own `ls -l` lines. */
  async *listRaw(path: Buffer): AsyncIterable<NameEntry[]> {
    yield* readFolder(this, (await this.lanes.main()).client, this.main.handles, path);
  }

  open(path: Buffer, options: OpenOptions): Promise<OpenFile> {
    return this.openAs(options.access, path, options);
  }

  private async openAs(
    access: keyof typeof FLAGS,
    path: Buffer,
    { spread = false, inOnePiece = false, ...options }: Omit<OpenOptions, 'access'>,
  ): Promise<OpenFile> {
    const named: WithFileError = (operation, work) => withFileError(this, operation, path, work);
    const isWritten = access !== 'read';
    const openOn = (carrier: Carrier): Promise<OpenFile> =>
      carrier.open(isWritten ? 'update' : 'read', path, { scatter: options.scatter }, named);
    const own = await this.main.open(access, path, options, named);
    return new PacedFile(own, this.line, { isWritten, inOnePiece, openOn: spread ? openOn : undefined });
  }

  async readWhole(path: Buffer, stats: Stats): Promise<Buffer | undefined> {
    await this.main.laneWithLimits();
    const reading = this.line.wholeFiles.down.carry(
      wholeFile(
        stats.size,
        () => true,
        (carrier) => carrier.readWhole(path, stats),
      ),
    );
    const [data] = await withFileError(this, 'read', path, reading);
    this.line.sampler.offer(data);
    return data;
  }

  async createWhole(file: NewFile): Promise<Stats> {
    await this.main.laneWithLimits();
    this.line.sampler.offer(file.data);
    const writing = this.line.wholeFiles.up.carry(
      wholeFile(
        file.data.length,
        ({ isSameMachine }) => isSameMachine,
        (carrier) => carrier.createWhole(file),
      ),
    );
    return (await withFileError(this, 'write', file.path, writing))[0] as Stats;
  }

  makeFolder(path: Buffer, mode?: number): Promise<void> {
    return this.call('make the folder', path, (client) => client.mkdir(path, { mode }));
  }

  canRename(): Promise<boolean> {
    return this.policy.allows('rename');
  }

  link(kind: 'symbolic' | 'hard', existing: Buffer, path: Buffer): Promise<void> {
    return this.call('make the link', path, (client) => client.link(kind, existing, path));
  }

  async freeSpace(path: Buffer): Promise<number> {
    const { available, blockSize } = await this.call('measure', path, (client) => client.space(path));
    return available * blockSize;
  }

  async grep(paths: Buffer[], text: Needle, signal: AbortSignal): Promise<(boolean | undefined)[]> {
    const { startCommand } = this.remote;
    const mayRun = startCommand && !this.helper?.pool.isUnavailable;
    return mayRun ? grepOnServer(this, startCommand, paths, text, signal) : [];
  }

  async runScript(call: ScriptCall): Promise<string[] | undefined> {
    const { startCommand: start } = this.remote;
    if (!start || this.helper?.pool.isUnavailable) return undefined;
    this.hasSameView ||= await hasSamePaths(this, start, call.signal);
    return this.hasSameView ? (await tryScript(start, call))?.lines : undefined;
  }

  async copyRange(from: Buffer, to: Buffer, range: Range): Promise<boolean> {
    const { client } = await this.main.laneWithLimits();
    if (!client.supports('copy-data')) return false;
    const copy = async (): Promise<void> => {
      const source = await this.main.handles.take(2, () => client.open(from, FLAGS.read));
      try {
        const target = await client.open(to, FLAGS.update);
        await client.copyData(source.handle, target, range).finally(() => client.close(target));
      } finally {
        void client.close(source.handle).then(source.release, source.release);
      }
    };
    await withFileError(this, 'copy to', to, copy());
    return true;
  }

  private askStat(kind: 'stat' | 'lstat', path: Buffer): Promise<Stats> {
    return this.call('find', path, (client) => client.stat(kind, path)).then(toStats);
  }

  private askLink(path: Buffer): Promise<Buffer> {
    return this.call('read the link', path, (client) => client.resolve('readlink', path));
  }
}
