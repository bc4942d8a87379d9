// The licences of bundled packages ask that their notices travel with the code.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const read = (...parts) => readFileSync(join(...parts), 'utf8');

/** For packages that are published without their licence's file. */
const ELSEWHERE = {
  // The two are built from one repository, under one licence.
  '@xterm/headless': () => read('node_modules/@xterm/xterm/LICENSE'),
  // Its sources name the holder and the MIT licence, whose terms are those of our own.
  'yoga-layout': (folder) =>
    `${read(folder, 'src/index.ts').match(/Copyright.*/)}\n\n${read('LICENSE').match(/Permission is.*/s)}`,
};

function noticeOf(folder) {
  const { name, version, license, licenses } = JSON.parse(read(folder, 'package.json'));
  const kind = license ?? licenses?.map(({ type }) => type).join(' or ');
  const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  const text = file ? read(folder, file) : ELSEWHERE[name]?.(folder);
  if (!kind || !text) throw new Error(`${name} is bundled, and its licence cannot be found`);
  return `${name} ${version} (${kind})\n\n${text}`;
}

/** Takes the paths of the bundled modules. */
export function licences(modules) {
  const folders = modules.flatMap(
    (path) => path.replaceAll('\\', '/').match(/^.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? [],
  );
  return [...new Set(folders)].sort().map(noticeOf).join('\n\n');
}
