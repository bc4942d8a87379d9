// Identifies a build of sshdeck by a hash of its files, since two builds can have the same version number.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { emptyOnError } from '../../base/errors';

export interface Build {
  hash: string;
  folder: string;
  /** The modification time of the build's newest file. */
  madeAt: number;
}

/** The folder of this build. The CLI, the daemon and the firewall helper are all in it. */
export const BUILD_FOLDER = fileURLToPath(new URL('.', import.meta.url));

const filesIn = (folder: string): string[] =>
  readdirSync(folder)
    .filter((name) => /\.c?js$/.test(name))
    .sort()
    .map((name) => join(folder, name));

/** A cheap fingerprint of a build, from its files' inodes, sizes and times. Empty if the folder has gone. */
export function buildStamp(folder: string): string {
  return emptyOnError(() =>
    filesIn(folder)
      .map((file) => statSync(file))
      .map(({ ino, size, mtimeMs }) => `${ino} ${size} ${mtimeMs}`),
  ).join();
}

/** Hashes the build that is in `folder` now. Undefined if there is none. */
export function readBuild(folder = BUILD_FOLDER): Build | undefined {
  const [build] = emptyOnError(() => {
    const files = filesIn(folder);
    const hash = files
      .reduce((all, file) => all.update(readFileSync(file)), createHash('sha1'))
      .digest('hex');
    return files.length === 0
      ? []
      : [{ hash, folder, madeAt: Math.max(...files.map((file) => statSync(file).mtimeMs)) }];
  });
  return build;
}
