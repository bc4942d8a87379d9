import type { Channel, ExitStatus, TerminalSize } from '../ssh/channels/channel';

/** A shell on a server, for as long as one channel to it lasts. */
export interface RemoteShell {
  readonly channel: Channel;
  /** Something at the far end answers the program's questions about its terminal, so the emulator must not. */
  readonly answersQueries: boolean;
  /** It was started just now, so nothing that is typed can reach a program that the user has not seen. */
  readonly isNew: boolean;
  /** All that is on its way must be drawn before a Ctrl-C shows its effect, so only this much is let be on its way. */
  readonly windowBytes: number;
  /** Once it has ended: it stood in for the shell that was wanted, which is to be opened now. */
  readonly wasOnlySlow?: boolean;
  /** Rejects with a `LinkError` if the shell may still be there. */
  readonly exit: Promise<ExitStatus>;
  /** Starts the output. Pausing the channel holds it back. */
  onOutput(listener: (bytes: Buffer) => void): void;
  write(bytes: Buffer): void;
  paste(bytes: Buffer, isBracketed: boolean): void;
  /** Calls back once the server has taken all that was written or pasted before. */
  confirm?(onTaken: () => void): void;
  resize(size: TerminalSize): void;
  /** Its working folder, if the server can tell. */
  folder(mayRunCommands: boolean): Promise<Buffer | undefined>;
  /** Keeps escape sequences that set the modes which the server cannot report. */
  saveModes?(sequences: string): void;
}

export interface ShellOptions {
  size: TerminalSize;
  /** Run instead of the login shell. */
  command?: string;
  folder?: Buffer;
}
