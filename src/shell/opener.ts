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
  /** Overrides the host's setting for persistent shells. */
  persists?: boolean;
  /** The folder to start in. It is absolute or starts with `~/`. */
  folder?: Buffer;
  /** The folder to start in, if it is still being looked up. */
  findFolder?: Promise<Buffer | undefined>;
  /** A persistent shell to attach to. If it has ended, a new one is opened. */
  existing?: { id: string; claim: 'adopt' | 'take' };
  /**
   * Persistent shells have run on this host before, so it is known to run commands. Any failure to do so that
   * the connection has cached is then forgotten.
   */
  hasRunCommands?: boolean;
  /**
   * Called once, at the first login. Resolves to the id of a persistent shell to attach to, if there is one.
   */
  findExisting?(connection: Connection): Promise<string | undefined>;
}

export interface OpenerHooks extends Pick<Attachment, 'colours'> {
  persists(): boolean;
  onNotice(text: string): void;
}

/**
 * Opens the shell for one pane: a plain one, a new persistent one, or the persistent one that the pane had
 * before.
 */
export class ShellOpener {
  /** The id of this pane's persistent shell, for as long as it may be alive on the server. */
  id: string | undefined;
  folder: Buffer | undefined;
  private claim: Claim;
  /** A pane that has had a persistent shell gets another, regardless of the host's setting. */
  private hasBeenPersistent = false;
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

  /** Opens a shell because the user asked for one. */
  async open(connection: Connection, size: TerminalSize, signal: AbortSignal): Promise<RemoteShell> {
    const { findExisting, hooks, request } = this;
    if (request.findFolder) this.folder = await request.findFolder;
    request.findFolder = undefined;
    const { name, options } = connection.host;
    const command = request.command ?? options.remoteCommand;
    const persists = hooks.persists() && options.requestTTY !== 'no' && !request.command;
    const needsCommands =
      persists || this.hasBeenPersistent || findExisting || (this.startFolder && !command);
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
    this.hasBeenPersistent ||= this.id !== undefined;
    try {
      if (this.id !== undefined) return await this.attach(connection, size, signal, this.claim);
    } catch (error) {
      if (!(error instanceof ShellGone)) throw error;
      hooks.onNotice('The shell that was here has ended, so this is a new one.');
    }
    try {
      if (this.hasBeenPersistent || persists) {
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

  /**
   * Reattaches after a lost connection. It never takes the shell from another deck, or the two would fight
   * over it.
   */
  resume(connection: Connection, size: TerminalSize, signal: AbortSignal): Promise<RemoteShell> {
    return this.attach(connection, size, signal, 'resume');
  }

  /**
   * The folder to cd to, or undefined to stay in the home folder. Changing folder needs sh, which a Windows
   * server lacks.
   */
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
    // Any later `open` means that the user has asked for this shell again, so it will take the shell even
    // from another deck.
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
