import type { FileSystem, Stats } from '../file-system';
import type { EarlyLookUps } from '../gate/early-look-ups';
import type { WriterLocks } from '../gate/writer-locks';
import type { Flow } from './flow';
import type { Journal } from './journal';
import type { Progress } from './progress';
import type { ResumeStore } from './resume-store';
import type { Retry } from './retry';

/** Something at the source, and where it is to go. */
export interface Found {
  from: Buffer;
  to: Buffer;
  stats: Stats;
  /** The source that the user named, which this is within. It is absent on that source itself. */
  root?: Found;
  /** The folder that no link may lead out of, where a server chose the name. */
  confinedTo?: Buffer;
  /** Its target folder was made just now, so nothing can be in its way. */
  fresh?: boolean;
  /** A folder that is copied as a name which was free. A second run must not take it for a folder to copy into. */
  takesFreeName?: boolean;
  /** Deletes the folder that is in its way. It is called once the replacement is whole. */
  displace?(): Promise<void>;
}

export interface FileOptions {
  /** Keep modes and times. */
  preserve?: boolean;
  /** Even so, a file or folder that is there already keeps its own mode. */
  keepsOldModes?: boolean;
  /** What is new gets its source's owner too, as root can see to within one machine. */
  keepsOwner?: boolean;
  /** Compare checksums before a file takes its name. */
  verify?: boolean;
  /** Delete each source once it has arrived. */
  move?: boolean;
  /** Write under the real name from the first byte, as sftp(1) does. */
  inPlace?: boolean;
  /** The target is to match the source: a link there is replaced, and never written through. */
  mirror?: boolean;
  /** An earlier sync has shown that the target is not the source, and this one is to replace only what differs. */
  isApart?: boolean;
  /** Leave new files writable by their owner, and pass over links within folders. sftp(1) does both. */
  keepWritable?: boolean;
  skipLinks?: boolean;
  /** Wait for each file to reach the disk. */
  fsync?: boolean;
}

/** What all the files of one transfer share. */
export interface CopyContext {
  source: FileSystem;
  target: FileSystem;
  options: FileOptions;
  flow: Flow;
  progress: Progress;
  /** Without one, nothing is recorded and nothing resumes by itself. */
  store?: ResumeStore;
  journal?: Journal;
  locks?: WriterLocks;
  /** Marks this job's partial files. Running the same job again gives the same tag. */
  tag: string;
  earlyLookUps: EarlyLookUps;
  /** Takes tidying that nothing has to wait for. The job ends only after it. */
  later(work: Promise<unknown>): void;
  retry: Retry;
  signal: AbortSignal;
  /** Tells the user something that is not a failure. */
  notice(text: string): void;
}

/** Shows in the progress that a checksum is being worked out, since nothing moves meanwhile. */
export function checking<T>({ progress }: CopyContext, work: Promise<T>): Promise<T> {
  progress.checks++;
  return work.finally(() => progress.checks--);
}
