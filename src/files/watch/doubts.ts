// A file can be swapped for another of the same size and time, as by `cp -p`. Only the event shows that.
import { lstat } from 'node:fs/promises';
import { mapLimited } from '../../base/async';
import { fromKey, joinPath } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { ancestorsOf } from '../tree';

/** Past this many, a change is judged by size and time alone. */
const MAX_PATHS = 50_000;

const isWithin = (relative: string, paths: { has(path: string): boolean }): boolean =>
  paths.has(relative) || ancestorsOf(relative).some((folder) => paths.has(folder));

export class Doubts {
  private readonly named = new Set<string>();
  /** What each path was when it was last found right. One change sends several events. */
  private readonly cleared = new Map<string, string>();

  constructor(private readonly root: Buffer) {}

  note(path: string): void {
    if (path !== '' && this.named.size < MAX_PATHS) this.named.add(path);
  }

  /** The doubts within these paths. `settle` is told whether their sync went through. */
  async take(
    paths: string[],
  ): Promise<{ isDoubted(relative: string): boolean; settle(isRight: boolean): void }> {
    const { named, cleared } = this;
    const scope = new Set(paths);
    const taken = [...named].filter((path) => scope.has('') || isWithin(path, scope));
    const doubted = new Map<string, string>();
    for (const path of taken) named.delete(path);
    await mapLimited(taken, 16, async (path) => {
      const stats = await lstat(joinPath(this.root, fromKey(path))).catch(ignore);
      const stamp = stats && `${stats.ino} ${stats.isDirectory() ? stats.birthtimeMs : stats.ctimeMs}`;
      if (stamp && stamp !== cleared.get(path)) doubted.set(path, stamp);
    });
    return {
      isDoubted: (relative) => doubted.size > 0 && isWithin(relative, doubted),
      settle: (isRight) => {
        if (cleared.size > MAX_PATHS) cleared.clear();
        for (const [path, stamp] of doubted)
          if (isRight) cleared.set(path, stamp);
          else this.note(path);
      },
    };
  }
}
