import type { Semaphore } from '../base/async';
import type { Policy } from './decide/policy';
import type { FileSystem } from './file-system';
import type { Flow } from './flow';
import type { Progress } from './progress';
import type { Journal } from './resume/journal';
import type { ResumeStore } from './resume/store';
import type { Retry } from './retry';

const MIB = 1024 * 1024;

/** The model runs the engine with these made tiny. */
export const SIZES = {
  /** A smaller file gets no resume record, since it is sent again in about the time that it would take to check. */
  resumable: MIB / 4,
  /** How often a record is brought up to date. */
  checkpoint: 8 * MIB,
  /** A smaller file is sent in about the time that it would take to compare with the one that it replaces. */
  delta: 2 * MIB,
  /** The smallest block of such a comparison. */
  block: 4096,
  batchFiles: 256,
  batchBytes: MIB,
  /**
   * The most that the files under way can have copied without a record of it. With what `Flow` has in flight and the
   * journal's lag, that keeps what a kill makes us send again under 64 MiB.
   */
  unrecorded: 24 * MIB,
  /** How many files may be open for copying at once. */
  openFiles: 1000,
};

/**
 * What all the files of one job share.
 *
 * Whoever waits for a scarce thing may hold only those that come before it in this list: room among the files
 * under way, `copies`, the line's room for whole files, a handle at the source, a handle at the target, `flow`, the line's
 * room for pieces. Nothing that holds a handle waits for a helper, a listing or another file.
 */
export interface Context {
  source: FileSystem;
  target: FileSystem;
  policy: Policy;
  sizes: typeof SIZES;
  /** Counts the files that are being copied piece by piece. */
  copies: Semaphore;
  flow: Flow;
  progress: Progress;
  /** Without one, nothing is recorded and nothing resumes by itself. */
  store?: ResumeStore;
  journal?: Journal;
  /** Marks this job's partial files. Running the same job again gives the same tag. */
  tag: string;
  retry: Retry;
  signal: AbortSignal;
  /** Tells the user something that is not a failure. */
  notice(text: string): void;
}

/** Shows in the progress that a checksum is being worked out, since nothing moves meanwhile. */
export function checking<T>({ progress }: Context, work: Promise<T>): Promise<T> {
  progress.checks++;
  return work.finally(() => progress.checks--);
}
