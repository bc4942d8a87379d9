import { allEnded } from '../../base/async';
import { FileError, type Listed, type Stats } from '../file-system';
import type { Look } from '../look/results';
import type { StagedFile, Write } from '../stage/write';

/**
 * The reasons for which an item is put off until the rest are done, in the order in which such items are then
 * retried. A waiting item holds no lock or handle, so two items cannot deadlock.
 *
 * - `room`: the disk was full, perhaps only because of other partial files.
 * - `twin`: another item is writing a name that the target may treat as the same.
 * - `files`: the item is a symlink. Those come after files, so that nothing is written through one that this
 *   transfer made.
 * - `names`: the item needs a numbered name for "keep both", which must not be one that another source wants.
 */
export const TURNS = ['room', 'twin', 'files', 'names'] as const;
export type Turn = (typeof TURNS)[number];

export type State =
  /** `behindLink` is the path to look at instead of `to`, if `to` is a symlink that is being followed. */
  | { step: 'look'; behindLink?: Buffer }
  | { step: 'decide'; seen: Look; behindLink?: Buffer }
  | { step: 'number' }
  | { step: 'stage'; write: Write; isCleared?: boolean }
  /**
   * `isSent` is set once the rename has been requested. From then on the target may already be the new file.
   */
  | { step: 'commit'; write: Write; staged: StagedFile; isSent?: boolean }
  | { step: 'finish'; at: Buffer; arrived: Stats | undefined; outcome: 'copied' | 'present' }
  | { step: 'wait'; turn: Turn; write?: Write; error?: FileError }
  | { step: 'done'; outcome: 'copied' | 'present' | 'skipped' }
  | { step: 'failed'; error: FileError };

/** A file, symlink or folder to copy: its source, its target, and the step that it has reached. */
export interface Item {
  from: Buffer;
  to: Buffer;
  stats: Stats;
  /** The folder that holds `to`, with symlinks resolved. */
  realFolder: Buffer;
  /** The source named by the user that this item is inside. Absent on that source itself. */
  root?: Item;
  /**
   * Set if a server chose the name. A symlink at the target is then followed only if it stays inside this
   * folder.
   */
  confinedTo?: Buffer;
  /** For a folder that the user named: the real path of `to`, if that is known. */
  realPath?: Buffer;
  /**
   * The item is a folder whose target did not exist, as in `put -r a b` with no `b`. A second run finds `b`,
   * and must go on filling it, and not make `b/a`.
   */
  takesFreeName?: boolean;
  /** The folder that is at `to`, with all its contents. It is deleted once the replacement is complete. */
  displaces?: Listed[];
  state: State;
}

export type At<Step extends State['step']> = Item & { state: Extract<State, { step: Step }> };

export const at = <Step extends State['step']>(step: Step, items: Item[]): At<Step>[] =>
  items.filter((item): item is At<Step> => item.state.step === step);

export const isUnderWay = ({ state: { step } }: Item): boolean =>
  step !== 'done' && step !== 'failed' && step !== 'wait';

/** An item's initial state. It skips the 'look' step if its target has been `seen` already. */
export const firstState = (seen: Look | undefined): State =>
  seen ? { step: 'decide', seen } : { step: 'look' };

export function moveOn(item: Item, state: State): void {
  item.state = state;
}

/**
 * Runs a step on each item, and stores its new state. A `FileError` fails that item alone. Any other error is
 * thrown, once all the steps have ended.
 */
export async function advance<Some extends Item>(
  items: Some[],
  step: (item: Some) => Promise<State>,
): Promise<void> {
  await allEnded(
    items.map((item) =>
      step(item).then(
        (state) => moveOn(item, state),
        (error: unknown) =>
          error instanceof FileError ? moveOn(item, { step: 'failed', error }) : Promise.reject(error),
      ),
    ),
  );
}
