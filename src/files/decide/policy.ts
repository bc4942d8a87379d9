/** The options for a copy, as given on the command line or in the deck. */
export interface FileOptions {
  /** Keep modes and times. */
  preserve?: boolean;
  /** With `preserve`, a file or folder that exists at the target still keeps its own mode. */
  keepsOldModes?: boolean;
  /** Compare the checksums of source and copy before the copy is renamed into place. */
  verify?: boolean;
  /** Delete each source once it has arrived. */
  move?: boolean;
  /** Write directly to the target, with no partial file, as sftp(1) does. */
  inPlace?: boolean;
  /** Leave new files writable by their owner, as sftp(1) does. */
  keepWritable?: boolean;
  /** Skip symlinks inside folders, as sftp(1) does. */
  skipLinks?: boolean;
  /** fsync each file. */
  fsync?: boolean;
  /**
   * If a replacement could not keep the old file's owner, write in place or fail, but never change the owner.
   */
  mustKeepOwner?: boolean;
  /**
   * The folder for backups of whatever is replaced or deleted, as typed. A relative path starts at the target
   * folder.
   */
  backupDir?: Buffer;
}

/**
 * A job's options, with the settings that follow from its kind and its two ends. It is computed once for each
 * run.
 */
export interface Policy extends FileOptions {
  /**
   * This is a sync: the target is to match the source, so a symlink there is replaced, and never written
   * through.
   */
  mirror: boolean;
  /** Skip a target that is newer than its source. */
  update: boolean;
  /** The next sync will compare mtimes, so the user is warned if the target does not keep them. */
  reliesOnTimes: boolean;
  /**
   * An earlier sync has shown that the target and source are different folders, so there is no need to check
   * whether each target file is its own source.
   */
  isTargetDistinct: boolean;
  /** New files get their source's uid and gid. Set when copying as root within one machine. */
  keepsOwner: boolean;
}

/**
 * Whether to follow a symlink at the target, or write into a device, as cp does. A move or sync replaces
 * them, as mv does.
 */
export const writesThrough = ({ move, mirror }: Policy, kind: string): boolean =>
  kind === 'file' && !move && !mirror;
