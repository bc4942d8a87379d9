import { allEnded } from '../../base/async';
import { FileError, type Listed, type Stats } from '../file-system';
import type { Look } from '../look/results';
import type { Hidden, Write } from '../stage/write';

/**
 * Why an item waits until all else has been done, in the order in which they are then taken up. Waiting in this way
 * holds nothing, so no two items can wait for each other.
 *
 * - `room`: the disk may have been full only of other partial files.
 * - `twin`: a name that the target may take for the same one is being written.
 * - `files`: it is a link. Nothing may be written through a link that the same transfer has made.
 * - `names`: it is to be kept beside what is there, under a name that no other source wants.
 */
export const TURNS = ['room', 'twin', 'files', 'names'] as const;
export type Turn = (typeof TURNS)[number];

export type State =
  /** `behindLink` is where a link at its target leads. */
  | { step: 'look'; behindLink?: Buffer }
  | { step: 'decide'; seen: Look; behindLink?: Buffer }
  | { step: 'number' }
  | { step: 'stage'; write: Write; isCleared?: boolean }
  /** Once it `isSent`, the target may hold the new file, and no longer the old. */
  | { step: 'commit'; write: Write; staged: Hidden; isSent?: boolean }
  | { step: 'finish'; at: Buffer; arrived: Stats | undefined; outcome: 'copied' | 'present' }
  | { step: 'wait'; turn: Turn; write?: Write; error?: FileError }
  | { step: 'done'; outcome: 'copied' | 'present' | 'skipped' }
  | { step: 'failed'; error: FileError };

/** Something at the source, where it is to go, and how far it has come. */
export interface Item {
  from: Buffer;
  to: Buffer;
  stats: Stats;
  /** The folder that holds `to`, with no links in its path. */
  realFolder: Buffer;
  /** The source that the user named, which this is within. It is absent on that source itself. */
  root?: Item;
  /** The folder that no link may lead out of, where a server chose the name. */
  confinedTo?: Buffer;
  /** For a named folder: its own path with no links in it, if it is there already. */
  realPath?: Buffer;
  /** A folder that is copied as a name which was free. A second run must not take it for a folder to copy into. */
  takesFreeName?: boolean;
  /** The folder that is in its way, with all that is in it. That is deleted once the replacement is whole. */
  displaces?: Listed[];
  state: State;
}

export type At<Step extends State['step']> = Item & { state: Extract<State, { step: Step }> };

export const at = <Step extends State['step']>(step: Step, items: Item[]): At<Step>[] =>
  items.filter((item): item is At<Step> => item.state.step === step);

export const isActive = ({ state: { step } }: Item): boolean =>
  step !== 'done' && step !== 'failed' && step !== 'wait';

/** The first state of an item, where its target may have been looked at already. */
export const firstState = (seen: Look | undefined): State =>
  seen ? { step: 'decide', seen } : { step: 'look' };

export function moveOn(item: Item, state: State): void {
  item.state = state;
}

/** Takes each item to its next state. A refusal fails that item alone. Anything else is thrown once all have ended. */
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
