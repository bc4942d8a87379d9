import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Gives the tarball's path. `npm pack` builds first, which would pull dist/ from under other tests, so this packs a copy. */
export function pack(folder) {
  for (const name of ['bin', 'dist', 'docs', 'README.md'])
    cpSync(name, join(folder, name), { recursive: true });
  const manifest = { ...JSON.parse(readFileSync('package.json')), scripts: {} };
  writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest));
  const options = { cwd: folder, encoding: 'utf8', env: { PATH: process.env.PATH, HOME: folder } };
  return join(folder, execFileSync('npm', ['pack', '--silent'], options).trim());
}
