import type { FileSystem } from '../file-system';
import type { Flow } from './flow';
import type { Progress } from './progress';
import type { ResumeStore } from './resume-store';

export interface FileOptions {
  /** Keep modes and times. */
  preserve?: boolean;
  /** Compare checksums before a file takes its name. */
  verify?: boolean;
  /** Delete each source once it has arrived. */
  move?: boolean;
  /** Write under the real name from the first byte, as sftp(1) does. */
  inPlace?: boolean;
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
  signal: AbortSignal;
  /** Tells the user something that is not a failure. */
  notice(text: string): void;
}

/** Shows in the progress that a checksum is being worked out, since nothing moves meanwhile. */
export function checking<T>({ progress }: CopyContext, work: Promise<T>): Promise<T> {
  progress.checks++;
  return work.finally(() => progress.checks--);
}
