// What happens to a file or link whose name is taken. It is a pure function: where it needs to know more, it says
// what, and is called again with that among its facts.
import type { Stats } from '../file-system';
import { hasWantedAttributes, isNewer } from './attributes';
import type { ClashChoice } from './clash';
import { type Policy, writesThrough } from './policy';

/** What the journal says of an earlier run of the same job. All of it may be stale. */
export interface Memory {
  /** The file was copied, and both ends look as they did then. */
  isDone: boolean;
  /** That run wrote into this folder. The last files before a kill are not in the journal. */
  wroteInFolder: boolean;
  wroteInPlace: boolean;
  keptBoth: boolean;
  /** The user agreed to overwrite this very file. */
  mayOverwrite: boolean;
}

export interface Facts {
  source: Stats;
  existing: Stats;
  /** The user named the source, and it is not just something within a folder. */
  isNamed: boolean;
  /** The plan is to delete the folder that is in its way. */
  displacesFolder: boolean;
  memory: Memory | undefined;
  /** The user's choice for all clashes, if there is one. */
  standing: ClashChoice | undefined;
  /** Their choice for this one, once they have been asked. */
  answer?: ClashChoice;
  /** Once they have been compared: whether all that the target holds is the start of the source. */
  isStartOfSource?: boolean;
}

export type Decision =
  | { action: 'write' | 'append' | 'stream' | 'skip' | 'keep both' }
  /** It has arrived already. */
  | { action: 'accept' }
  | { action: 'refuse'; verb: string; why: string }
  | { action: 'compare' | 'ask' };

const refuse = (verb: string, why: string): Decision => ({ action: 'refuse', verb, why });

export function decide(policy: Policy, facts: Facts): Decision {
  const { source, existing, memory, standing } = facts;
  if (existing.kind === 'folder' && !facts.displacesFolder) return refuse('write', 'it is a folder');
  if (existing.kind === 'other' && writesThrough(policy, source.kind)) {
    // Nobody reads a pipe that happens to be in a tree, so the write would wait for good.
    if (!facts.isNamed) return refuse('write', 'it is a pipe or a device');
    return policy.verify ? refuse('verify', 'a pipe or device cannot be read back') : { action: 'stream' };
  }
  const areFiles = source.kind === 'file' && existing.kind === 'file';
  if (policy.update && areFiles && isNewer(existing, source)) return { action: 'skip' };
  const wouldDuplicate = standing === undefined || standing === 'keep-both';
  if (wouldDuplicate && memory?.keptBoth) return { action: 'keep both' };

  const mayHaveArrived =
    areFiles && existing.size === source.size && hasWantedAttributes(policy, source, existing);
  // The journal is never taken at its word before a deletion.
  if (mayHaveArrived && memory?.isDone && !policy.verify && !policy.move) return { action: 'accept' };
  const isSuspected =
    (source.kind === 'link' && existing.kind === 'link') ||
    (mayHaveArrived && (memory?.isDone || (wouldDuplicate && memory?.wroteInFolder)));
  const mayBeUnfinished =
    standing !== 'overwrite' && areFiles && existing.size <= source.size && memory?.wroteInPlace;
  if (isSuspected || mayBeUnfinished) {
    if (facts.isStartOfSource === undefined) return { action: 'compare' };
    if (facts.isStartOfSource) return { action: isSuspected ? 'accept' : 'write' };
  }

  switch (facts.answer ?? standing ?? (memory?.mayOverwrite ? 'overwrite' : undefined)) {
    case undefined:
      return { action: 'ask' };
    case 'overwrite':
      return { action: 'write' };
    case 'skip':
      return { action: 'skip' };
    case 'newer':
      if (isNewer(source, existing)) return { action: 'write' };
      // Its time may be that of the stopped write.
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
