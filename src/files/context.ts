import type { Semaphore } from '../base/async';
import type { Policy } from './decide/policy';
import type { FileSystem } from './file-system';
import type { Flow } from './flow';
import type { Progress } from './progress';
import type { Journal } from './resume/journal';
import type { ResumeStore } from './resume/store';
import type { Retry } from './retry';

const MIB = 1024 * 1024;

/** Size thresholds of the transfer engine. The model tests (test/files/model) replace them with tiny ones. */
export const SIZES = {
  /**
   * A smaller file gets no resume record, since resending it takes about as long as checking a partial copy
   * would.
   */
  resumable: MIB / 4,
  /** A resume record is saved at least once in this many bytes. */
  checkpoint: 8 * MIB,
  /** A smaller file is never sent as a delta, since sending it whole takes about as long as comparing it. */
  delta: 2 * MIB,
  /** The smallest block size for a delta. */
  block: 4096,
  batchFiles: 256,
  batchBytes: MIB,
  /**
   * The most bytes that may be copied but not yet saved in a resume record, over all the files in progress. A
   * kill loses these bytes, those in flight, and the journal's unflushed lines. This limit keeps the total to
   * resend under 64 MiB.
   */
  unrecorded: 24 * MIB,
  /** How many files may be open for copying at once. */
  openFiles: 1000,
};

/**
 * What all the files of one job share.
 *
 * To avoid deadlock, limited resources are acquired in this order, and a task that waits for one may hold
 * only those before it: `Transfer`'s budget of files in progress, `copies`, the line's window for whole
 * files, a source handle, a target handle, `flow`, the line's window for pieces. A task that holds a handle
 * never waits for a helper, a listing or another file.
 */
export interface Context {
  source: FileSystem;
  target: FileSystem;
  policy: Policy;
  sizes: typeof SIZES;
  /** Limits how many files are being copied in pieces at once. */
  copies: Semaphore;
  flow: Flow;
  progress: Progress;
  /**
   * Where resume records are kept. If absent, none are written, and an interrupted copy does not resume by
   * itself.
   */
  store?: ResumeStore;
  journal?: Journal;
  /** Goes into the names of this job's partial files. Running the same job again gives the same tag. */
  tag: string;
  retry: Retry;
  signal: AbortSignal;
  /** Tells the user something that is not a failure. */
  notice(text: string): void;
}

/** Makes the progress display show "checking" while `work` runs, since no bytes move during a checksum. */
export function showAsChecking<T>({ progress }: Context, work: Promise<T>): Promise<T> {
  progress.checks++;
  return work.finally(() => progress.checks--);
}
