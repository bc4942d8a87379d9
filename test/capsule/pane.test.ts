import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { openDeck, sandbox, startSshd, until } from '../support';
import { program, withCapsules } from './support';

test('a git link is shown whole and copied, and nothing is requested for it', async () => {
  const { box, server } = await withCapsules();
  const link = 'git clone capsule@one.test:/repo';
  box.write('one/content/main.gmi', `=> ${link}\n=> rsync -a capsule@one.test:/x .; rm -rf ~\n`);
  const deck = await openDeck(box);
  deck.press('5', 'o', 'one.test', 'Enter');
  await deck.sees(`[1] ${link}`);
  deck.press('j', 'Enter');
  await deck.sees('Not a capsule');
  deck.press('y');
  await expect.poll(() => deck.clipboard).toBe(link);
  deck.press('j', 'Enter');
  await deck.sees('is shell syntax');
  expect(server.stdout.trim().split('\n')).toHaveLength(1);
});

test("the demo's capsule shows links, a form, a redirect and a download", async () => {
  const deck = await openDeck(sandbox(), ['demo'], { columns: 80, rows: 24 });
  deck.press('5', 'b', 'Enter');
  await deck.sees(/key \S{8}[\s\S]*The demo capsule[\s\S]*\[1\] A page/);
  deck.press('j', 'j', 'Enter');
  await deck.sees(/name +Anonymous[\s\S]*message +Hello!/);
  deck.press('C-u', 'Ada $HOME', 'Enter');
  await deck.sees('• name Ada $HOME');
  deck.press('h', 'f', '3', 'Enter');
  await deck.sees(/redirected from ssh capsule@capsule.demo moved[\s\S]*│ Nothing that a capsule/);
  deck.press('h', 'f', '4', 'Enter');
  await deck.sees('~/poem.txt');
  deck.press('Enter');
  await deck.sees('Saved ~/poem.txt');
  deck.press('Tab', 'Enter');
  await deck.sees('Not a capsule');
  deck.press('y');
  await expect.poll(() => deck.clipboard).toBe('https://www.openssh.com/');
  deck.press('p', 'r');
  await deck.sees(/PRIVATE +throwaway key/);
});

test('input, find, cancel, countdown, failure, history, a large answer and a new identity', async () => {
  const { box } = await withCapsules();
  box.write(
    'one/bin/gemini',
    `#!/bin/sh\ncase $1 in *\\?*) echo "asked \${1#*\\?}"; seq 200;; *) echo '10 Search for' >&2; exit 10;; esac\n`,
    0o755,
  );
  for (const [name, script] of Object.entries({
    slow: 'sleep 20',
    busy: 'exit 40',
    broken: 'echo "# Oh no" >&2; exit 9',
    who: 'echo "$IDENT"',
    wide: `printf '# Wide\\n\\140\\140\\140\\n%0150dfar-end\\n' 0`,
    large: 'yes | head -c 9000000',
  }))
    program(box, name, script);
  const deck = await openDeck(box);
  const open = (address) => deck.press('o', address, 'Enter');
  deck.press('5');
  open('ssh capsule@one.test wide');
  await deck.sees('000…');
  deck.press('>', '>', '>');
  await deck.sees('0far-end');
  open('one.test/search');
  await deck.sees('Search for');
  deck.enter('a b');
  await deck.sees('asked a%20b');
  deck.press('/', '177', 'Enter');
  await deck.sees('│ 177');
  for (const [name, shown] of [
    ['slow', 'loading…'],
    ['busy', /trying again in \d s/],
  ]) {
    open(`ssh capsule@one.test ${name}`);
    await deck.sees(shown);
    deck.press('Escape');
    await deck.stopsSeeing('esc cancels');
  }
  open('ssh capsule@one.test broken');
  await deck.sees(/status 9[\s\S]*Oh no/);
  open('ssh capsule@one.test large');
  await deck.sees('too large to show');
  deck.press('C-u', 'big', 'Enter');
  await deck.sees('Saved ~/big');
  expect(box.read('home/big')).toHaveLength(9_000_000);
  open('ssh capsule@one.test who');
  const [key] = await deck.sees(/AAAA\S+/);
  deck.press('i');
  await deck.sees('lasting key');
  deck.press('r');
  await deck.sees('Reset the identity?');
  deck.press('y', 'H', 'who', 'Enter');
  await until(() => deck.shows('AAAA') && !deck.shows(key));
  expect(box.read('home/.local/state/sshdeck/history.json')).not.toContain('a%20b');
});

test('a link to an ordinary service needs a yes, and can be opened in a shell', async () => {
  const { box } = await withCapsules();
  const sshd = (await startSshd(box)).addHost('web');
  box.write('one/content/main.gmi', '=> ssh tester@web tty\n');
  const deck = await openDeck(box);
  deck.press('5', 'o', 'one.test', 'Enter');
  await deck.sees('[1]');
  deck.press('j', 'Enter');
  await deck.sees('with your own keys');
  deck.press('n', '!');
  await deck.sees('Service  ssh tester@web tty');
  expect(sshd.logins).toBe(0);
  deck.press('Enter');
  await deck.sees('/dev/pts/');
});

test('a page with very long lines opens with little memory', async () => {
  const { box } = await withCapsules();
  box.write('one/content/main.gmi', `first ${'a'.repeat(2_000_000)} ${'é漢 '.repeat(30_000)}`);
  box.append('one/content/main.gmi', `\n=> /far${'é漢'.repeat(200_000)} A link\n`);
  const deck = await openDeck(box, [], { env: { NODE_OPTIONS: '--max-old-space-size=256' } });
  deck.press('5', 'o', 'one.test', 'Enter');
  await deck.sees('first aaaa');
  deck.press('End');
  await deck.sees('é漢 é漢');
  deck.press('j');
  await deck.sees('/faré漢');
});

test('a page of 200,000 lines is shown, and a longer one is offered as a download', async () => {
  const { box } = await withCapsules();
  program(box, 'longest', 'seq 200000');
  program(box, 'longer', 'seq 200001');
  const deck = await openDeck(box);
  deck.press('5', 'o', 'ssh capsule@one.test longest', 'Enter');
  await deck.sees('│ 10');
  deck.press('o', 'ssh capsule@one.test longer', 'Enter');
  await deck.sees('It has over 200000 lines');
});

test('a download that is cut short by the end of the deck leaves no partial file', async () => {
  const { box } = await withCapsules();
  program(box, 'endless', 'yes | head -c 9000000; while echo more; do sleep 1; done');
  const partials = () => readdirSync(box.path('home')).filter((name) => name.endsWith('.sshdeck-part'));
  const deck = await openDeck(box);
  deck.press('5', 'o', 'ssh capsule@one.test endless', 'Enter');
  await deck.sees('too large to show');
  deck.press('Enter');
  await deck.stopsSeeing('too large to show');
  expect(partials()).toHaveLength(1);
  deck.press('q');
  await deck.sees('status 0');
  expect(partials()).toEqual([]);
});
