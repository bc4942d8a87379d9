// A build is known by its content, since two can have one version number.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { orNone } from '../../base/errors';

export interface Build {
  hash: string;
  folder: string;
  /** When its newest file was written. */
  madeAt: number;
}

/** The build puts every program into one folder. */
export const BUILD_FOLDER = fileURLToPath(new URL('.', import.meta.url));

const filesIn = (folder: string): string[] =>
  readdirSync(folder)
    .filter((name) => /\.c?js$/.test(name))
    .sort()
    .map((name) => join(folder, name));

/** Changes whenever the content may have, and is cheap. It is empty if the folder has gone. */
export function stampOf(folder: string): string {
  return orNone(() =>
    filesIn(folder)
      .map((file) => statSync(file))
      .map(({ ino, size, mtimeMs }) => `${ino} ${size} ${mtimeMs}`),
  ).join();
}

/** What is in a folder now. */
export function readBuild(folder = BUILD_FOLDER): Build | undefined {
  const [build] = orNone(() => {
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
