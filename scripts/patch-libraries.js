// Applies patches/LIBRARY/*.patch to node_modules, where both the build and the tests read the libraries.
import { copyFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { applyPatch, parsePatch } from 'diff';

const UNPATCHED = '.unpatched';

/** It starts from a copy of each file as it was published, so it can be run again after a patch has changed. */
function patchLibrary(library) {
  const root = join('node_modules', library.replace('+', '/'));
  const patchedBefore = readdirSync(root, { recursive: true }).filter((name) => name.endsWith(UNPATCHED));
  const texts = new Map(
    patchedBefore.map((name) => [
      join(root, name.slice(0, -UNPATCHED.length)),
      readFileSync(join(root, name), 'utf8'),
    ]),
  );
  for (const name of readdirSync(join('patches', library)).sort()) {
    for (const change of parsePatch(readFileSync(join('patches', library, name), 'utf8'))) {
      const path = join(root, change.newFileName.replace(/^b\//, ''));
      if (!existsSync(path + UNPATCHED)) copyFileSync(path, path + UNPATCHED);
      const text = applyPatch(texts.get(path) ?? readFileSync(path + UNPATCHED, 'utf8'), change);
      if (text === false) throw new Error(`patches/${library}/${name} no longer fits ${path}`);
      texts.set(path, text);
    }
  }
  for (const [path, text] of texts) if (text !== readFileSync(path, 'utf8')) writeFileSync(path, text);
}

export function patchLibraries() {
  for (const library of readdirSync('patches')) patchLibrary(library);
}
