/** What a command or a key can ask for. */
export interface FileOptions {
  /** Keep modes and times. */
  preserve?: boolean;
  /** Even so, a file or folder that is there already keeps its own mode. */
  keepsOldModes?: boolean;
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
  /** Fail, where a file could only be replaced by one with another owner. */
  mustKeepOwner?: boolean;
  /** Where whatever is replaced or deleted is kept, as it was typed. A relative path starts at the target folder. */
  backupDir?: Buffer;
}

/** The options of a job, with what follows from its kind and its two ends. It is resolved once. */
export interface Policy extends FileOptions {
  /** The target is to match the source: a link there is replaced, and never written through. */
  mirror: boolean;
  /** A file that is newer than its source stays. */
  update: boolean;
  /** The next sync will go by times, so it matters if they are not kept. */
  reliesOnTimes: boolean;
  /** An earlier sync has shown that the target is not the source. */
  isApart: boolean;
  /** What is new gets its source's owner too, as root can see to within one machine. */
  keepsOwner: boolean;
}

/** A copy writes through a link or into a device, as cp does. A move and a sync replace them, as mv does. */
export const writesThrough = ({ move, mirror }: Policy, kind: string): boolean =>
  kind === 'file' && !move && !mirror;
