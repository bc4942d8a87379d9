import type { Channel, ExitStatus, TerminalSize } from '../ssh/channels/channel';

/** A shell on a server, for as long as one channel to it lasts. */
export interface RemoteShell {
  readonly channel: Channel;
  /** The remote tmux answers the program's terminal queries, so the local emulator must not. */
  readonly answersQueries: boolean;
  /**
   * The shell has just been started, so keys that were typed while connecting may be sent to it. In a
   * reattached shell they could reach a program that the user has not seen yet.
   */
  readonly isNew: boolean;
  /**
   * The channel's receive window. It is kept small because all output in flight must be drawn before a Ctrl-C
   * visibly takes effect.
   */
  readonly windowBytes: number;
  /**
   * Read this after the shell has ended. True if the session was only a slow test of whether the server runs
   * commands, so the real shell should be opened now. See `PlainShell.wasOnlySlow`.
   */
  readonly wasOnlySlow?: boolean;
  /** Rejects with a `LinkError` if the shell may still be running on the server. */
  readonly exit: Promise<ExitStatus>;
  /** Starts delivering output. Pause the channel for back-pressure. */
  onOutput(listener: (bytes: Buffer) => void): void;
  write(bytes: Buffer): void;
  paste(bytes: Buffer, isBracketed: boolean): void;
  /** Calls back once the server has received everything that was written or pasted before this call. */
  confirm?(onTaken: () => void): void;
  resize(size: TerminalSize): void;
  /** The shell's working directory, or undefined if the server cannot tell. */
  folder(mayRunCommands: boolean): Promise<Buffer | undefined>;
  /**
   * Stores, on the server, the escape sequences for terminal modes that tmux cannot report, so that they can
   * be restored.
   */
  saveModes?(sequences: string): void;
}

export interface ShellOptions {
  size: TerminalSize;
  /** Run instead of the login shell. */
  command?: string;
  folder?: Buffer;
}
