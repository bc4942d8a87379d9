import { pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import type { FileSystem, Stats } from '../file-system';
import { isMissing } from './look-up';

/** Any older, and it is no better than a guess. */
const FRESH_MILLISECONDS = 2000;

/** Undefined `stats` mean that the path is known to be absent. */
export interface Sighting {
  stats: Stats | undefined;
}

/** Looks at target paths that were taken a moment ago, to share a round trip with other work. Each serves once. */
export class EarlyLookUps {
  /** By a folder's `pathKey`. */
  readonly realPaths = new Map<string, Buffer>();
  private readonly looks = new Map<string, { at: number; sighting: Promise<Sighting | undefined> }>();

  look(fs: FileSystem, path: Buffer): void {
    const sighting = fs.lstat(path).then(
      (stats) => ({ stats }),
      (error: unknown) => (isMissing(error) ? { stats: undefined } : ignore()),
    );
    this.looks.set(pathKey(path), { at: Date.now(), sighting });
  }

  note(path: Buffer, stats: Stats | undefined): void {
    this.looks.set(pathKey(path), { at: Date.now(), sighting: Promise.resolve({ stats }) });
  }

  /** Undefined if the path has to be looked at now. */
  take(path: Buffer): Promise<Sighting | undefined> | undefined {
    const look = this.looks.size > 0 ? this.looks.get(pathKey(path)) : undefined;
    if (look) this.looks.delete(pathKey(path));
    return look && Date.now() - look.at < FRESH_MILLISECONDS ? look.sighting : undefined;
  }
}
