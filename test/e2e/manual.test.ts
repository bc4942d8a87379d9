// The manual is true: its commands run, its keys do what it says, and its links and messages exist.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { freePort, openDeck, SSHDECK, sandbox, withHost } from '../support';
import { followTour } from '../support/tour';

const read = (path) => readFileSync(path, 'utf8');
const PAGES = ['README.md', 'CONTRIBUTING.md', ...readdirSync('docs').map((name) => `docs/${name}`)].filter(
  (path) => path.endsWith('.md'),
);

const commandsIn = (page) =>
  [...read(page).matchAll(/^```sh\n(.*?)^```/gms)].flatMap(([, block]) => block.trim().split('\n'));

test("the README's commands work", async () => {
  const { box } = await withHost();
  box.write('home/site/index.html', 'x');
  box.write('ssh-wrappers/sshdeck', `#!/bin/sh\nexec ${process.execPath} ${SSHDECK} "$@"\n`, 0o755);
  const commands = commandsIn('README.md');
  for (const command of commands.filter((line) => line.startsWith('sshdeck '))) {
    const result = await box.run('sh', ['-c', command.replace('15432', await freePort())]);
    expect(result, `${command}\n${result.stderr}`).toMatchObject({ status: 0 });
  }
  expect([box.read('remote/site/index.html'), (await box.sshdeck('tunnel', 'list')).stdout]).toEqual([
    'x',
    expect.stringMatching(/db +up/),
  ]);
  // These would build again, under the other tests. package.test.ts runs what is packed.
  const { scripts, version } = JSON.parse(read('package.json'));
  for (const [, script] of commands.join('\n').matchAll(/^npm (?!pack)(\w+)/gm))
    expect(scripts).toHaveProperty(script);
  expect(commands.join('\n')).toContain(`./sshdeck-${version}.tgz`);
});

test('the tour can be followed, key by key', async () => {
  const [, ...args] = commandsIn('docs/tour.md')[0].split(' ');
  const deck = await openDeck(sandbox(), args, { columns: 80, rows: 24 });
  await deck.sees('demo@');
  await followTour(deck);
  await deck.sees('status 0');
  expect(deck.screen).not.toContain('1 Hosts');
});

test('each message under Troubleshooting is one that sshdeck has', () => {
  const sources = readdirSync('src', { recursive: true }).filter((name) => /\.(ts|sh)$/.test(name));
  // Node words the last one.
  const all = `${sources.map((name) => read(`src/${name}`)).join()} address already in use`;
  const messages = [...read('docs/troubleshooting.md').matchAll(/^\| `(.*?)` \|/gm)].map(
    ([, words]) => words,
  );
  expect([messages.length > 20, messages.filter((words) => !all.includes(words))]).toEqual([true, []]);
});

test('every link leads to a page and a heading that exist', () => {
  const anchorsIn = (page) =>
    [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(target) && (!anchor || anchorsIn(target).includes(anchor)) ? [] : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});
