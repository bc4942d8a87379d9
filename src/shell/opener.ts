import { isOnDrive } from '../base/byte-path';
import type { TerminalSize } from '../ssh/channels/channel';
import type { Connection } from '../ssh/connection';
import type { Destination } from '../ssh/destination';
import { type Attachment, CannotPersist, type Claim, newId, PersistentShell, ShellGone } from './persistent';
import { PlainShell } from './plain';
import type { RemoteShell } from './remote-shell';

const TILDE = 0x7e;

export interface ShellRequest {
  destination: Destination;
  command?: string;
  /** Whatever the host's setting is. */
  persists?: boolean;
  /** Absolute, or starting with `~/`. */
  folder?: Buffer;
  /** The same, where it has yet to be found out. */
  findFolder?: Promise<Buffer | undefined>;
  /** A persistent shell to take up. If it has gone, a new one is opened. */
  existing?: { id: string; claim: 'adopt' | 'take' };
  /** Persistent shells have run on this host, so a failed command that is remembered of it was a passing fault. */
  hasRunCommands?: boolean;
  /** Asked once, at the first login, for such a shell. */
  findExisting?(connection: Connection): Promise<string | undefined>;
}

export interface OpenerHooks extends Pick<Attachment, 'colours'> {
  persists(): boolean;
  onNotice(text: string): void;
}

/** Gets one pane its shell: a plain one, a new persistent one, or the persistent one that it had. */
export class ShellOpener {
  /** Set while a shell of this pane's may be living on the server. */
  id: string | undefined;
  folder: Buffer | undefined;
  private claim: Claim;
  /** A pane that has had a persistent shell gets another, whatever the host's setting is. */
  private hasHadOne = false;
  private hasSaidNotPersistent = false;
  private findExisting: ShellRequest['findExisting'];
  private readonly owner = newId();

  constructor(
    readonly request: ShellRequest,
    private readonly hooks: OpenerHooks,
  ) {
    this.id = request.existing?.id;
    this.claim = request.existing?.claim ?? 'new';
    this.folder = request.folder;
    this.findExisting = request.findExisting;
  }

  /** When the user has asked for a shell. */
  async open(connection: Connection, size: TerminalSize, signal: AbortSignal): Promise<RemoteShell> {
    const { findExisting, hooks, request } = this;
    if (request.findFolder) this.folder = await request.findFolder;
    request.findFolder = undefined;
    const { name, options } = connection.host;
    const command = request.command ?? options.remoteCommand;
    const persists = hooks.persists() && options.requestTTY !== 'no' && !request.command;
    const needsCommands = persists || this.hasHadOne || findExisting || (this.startFolder && !command);
    if (request.hasRunCommands || this.id !== undefined) connection.commands.forgetFailures();
    request.hasRunCommands = false;
    const other =
      needsCommands && this.id === undefined && (await PlainShell.fromTrial(connection, { size, command }));
    if (other) {
      if (persists) hooks.onNotice(`This session on ${name} is not persistent: no shell has answered there.`);
      this.hasSaidNotPersistent = persists;
      return other;
    }
    if (this.hasSaidNotPersistent && connection.commands.areRun)
      hooks.onNotice('A shell has answered after all, so a new session follows.');
    this.hasSaidNotPersistent = false;
    this.findExisting = undefined;
    if (findExisting) {
      this.id = await findExisting(connection);
      this.claim = 'adopt';
    }
    this.hasHadOne ||= this.id !== undefined;
    try {
      if (this.id !== undefined) return await this.attach(connection, size, signal, this.claim);
    } catch (error) {
      if (!(error instanceof ShellGone)) throw error;
      hooks.onNotice('The shell that was here has ended, so this is a new one.');
    }
    try {
      if (this.hasHadOne || persists) {
        this.id = newId();
        return await this.attach(connection, size, signal, 'new', command);
      }
    } catch (error) {
      if (!(error instanceof CannotPersist)) throw error;
      this.id = undefined;
      hooks.onNotice(`This shell on ${name} is not persistent: ${error.message}.`);
    }
    return PlainShell.open(connection, { size, command, folder: this.startFolder });
  }

  /** After a lost link. It never takes a shell from another deck, or the two would fight over it. */
  resume(connection: Connection, size: TerminalSize, signal: AbortSignal): Promise<RemoteShell> {
    return this.attach(connection, size, signal, 'resume');
  }

  /** A session starts in the home. Going elsewhere takes sh, which a Windows server lacks. */
  private get startFolder(): Buffer | undefined {
    const { folder } = this;
    if (!folder || isOnDrive(folder)) return undefined;
    if (folder[0] !== TILDE) return folder;
    return folder.length > 2 ? Buffer.concat([Buffer.from('.'), folder.subarray(1)]) : undefined;
  }

  private async attach(
    connection: Connection,
    size: TerminalSize,
    signal: AbortSignal,
    claim: Claim,
    command?: string,
  ): Promise<RemoteShell> {
    const { id = '', owner, startFolder: folder } = this;
    // From now on, asking again means to have it whoever else has.
    this.claim = 'take';
    try {
      return await PersistentShell.attach(connection, {
        id,
        claim,
        owner,
        size,
        folder,
        command,
        signal,
        colours: this.hooks.colours,
      });
    } catch (error) {
      if (error instanceof ShellGone) this.id = undefined;
      throw error;
    }
  }
}
