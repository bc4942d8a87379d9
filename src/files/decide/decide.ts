// Decides what to do with a file or symlink whose target exists. `decide` is a pure function: if it needs
// more information it returns 'compare' or 'ask', and is called again with the result among its facts.
import type { Stats } from '../file-system';
import { hasWantedAttributes, isNewer } from './attributes';
import type { ClashChoice } from './clash';
import { type Policy, writesThrough } from './policy';

/** What the journal says of an earlier run of the same job. All of it may be stale. */
export interface JournalFacts {
  /** The file was copied, and neither the source nor the target has changed in size or mtime since. */
  isDone: boolean;
  /**
   * The earlier run wrote into this folder, so it may have copied this file even if `isDone` is false. The
   * last files that were copied before a kill are missing from the journal.
   */
  wroteInFolder: boolean;
  wroteInPlace: boolean;
  keptBoth: boolean;
  /** The user agreed to overwrite this target, and it has not changed since. */
  mayOverwrite: boolean;
}

export interface ClashFacts {
  source: Stats;
  existing: Stats;
  /** The user named this source directly, as opposed to its being found inside a folder. */
  isNamed: boolean;
  /** A sync plans to delete the folder that is at the target. */
  displacesFolder: boolean;
  memory: JournalFacts | undefined;
  /** The user's choice for all clashes, if there is one. */
  choiceForAll: ClashChoice | undefined;
  /** The user's choice for this clash. Set after an 'ask' decision. */
  answer?: ClashChoice;
  /** Whether the target's whole content is a prefix of the source. Set after a 'compare' decision. */
  isStartOfSource?: boolean;
}

export type Decision =
  | { action: 'write' | 'append' | 'stream' | 'skip' | 'keep both' }
  /** The target is a complete copy already, so nothing is written. */
  | { action: 'accept' }
  | { action: 'refuse'; verb: string; why: string }
  | { action: 'compare' | 'ask' };

const refuse = (verb: string, why: string): Decision => ({ action: 'refuse', verb, why });

export function decide(policy: Policy, facts: ClashFacts): Decision {
  const { source, existing, memory, choiceForAll } = facts;
  if (existing.kind === 'folder' && !facts.displacesFolder) return refuse('write', 'it is a folder');
  if (existing.kind === 'other' && writesThrough(policy, source.kind)) {
    // A named pipe that happens to be inside a tree probably has no reader, so the write would block for
    // ever.
    if (!facts.isNamed) return refuse('write', 'it is a pipe or a device');
    return policy.verify ? refuse('verify', 'a pipe or device cannot be read back') : { action: 'stream' };
  }
  const areFiles = source.kind === 'file' && existing.kind === 'file';
  if (policy.update && areFiles && isNewer(existing, source)) return { action: 'skip' };
  const wouldDuplicate = choiceForAll === undefined || choiceForAll === 'keep-both';
  if (wouldDuplicate && memory?.keptBoth) return { action: 'keep both' };

  const mayHaveArrived =
    areFiles && existing.size === source.size && hasWantedAttributes(policy, source, existing);
  // Trust the journal that the file was copied, except under --verify or in a move, which deletes the source.
  // In those cases the files are compared below.
  if (mayHaveArrived && memory?.isDone && !policy.verify && !policy.move) return { action: 'accept' };
  const isSuspected =
    (source.kind === 'link' && existing.kind === 'link') ||
    (mayHaveArrived && (memory?.isDone || (wouldDuplicate && memory?.wroteInFolder)));
  const mayBeUnfinished =
    choiceForAll !== 'overwrite' && areFiles && existing.size <= source.size && memory?.wroteInPlace;
  if (isSuspected || mayBeUnfinished) {
    if (facts.isStartOfSource === undefined) return { action: 'compare' };
    if (facts.isStartOfSource) return { action: isSuspected ? 'accept' : 'write' };
  }

  switch (facts.answer ?? choiceForAll ?? (memory?.mayOverwrite ? 'overwrite' : undefined)) {
    case undefined:
      return { action: 'ask' };
    case 'overwrite':
      return { action: 'write' };
    case 'skip':
      return { action: 'skip' };
    case 'newer':
      if (isNewer(source, existing)) return { action: 'write' };
      // If an earlier run was writing the target in place, its newer mtime may come from that interrupted
      // write. So fail, since skipping would leave a half-written file.
      return memory?.wroteInPlace
        ? refuse('write', 'an earlier run may have left it half written; overwrite it')
        : { action: 'skip' };
    case 'keep-both':
      return { action: 'keep both' };
    case 'resume':
      return areFiles && !policy.mirror
        ? { action: 'append' }
        : refuse('resume', 'only a file can be resumed');
  }
}
