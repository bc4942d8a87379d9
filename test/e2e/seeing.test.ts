// Seeing before acting: previews, diffs, the viewer and names that can be told apart. All by keys, at 100 ms.
import { utimesSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { MIB, noise, until } from '../support';
import { openFilesFarAway } from './support';

const lines = (count, line) => Array.from({ length: count }, (_, index) => `${line(index + 1)}\n`).join('');

test('an error is chased through gzipped logs', async () => {
  const { box, deck } = await openFilesFarAway((box) => {
    const log = (error) =>
      lines(5000, (number) =>
        number % 2000 === 0 && error ? `\x1b[31mERROR\x1b[0m order ${number} failed` : `info ${number}`,
      );
    box.write('remote/logs/app.log', 'info today\n');
    box.write('remote/logs/app.log.1.gz', gzipSync(log(false)));
    box.write('remote/logs/app.log.2.gz', gzipSync(log(true)));
    box.write('remote/logs/app.log.3.gz', gzipSync(log(false)).subarray(0, 300));
  });
  deck.press('F', 'Tab', 'failed', 'Enter');
  await deck.sees(/app\.log\.2\.gz +ERROR order 2000 failed/);
  await deck.sees('1 unreadable');
  deck.press('j', 'Enter');
  await deck.sees(/unpacked.*\n│ ERROR order 2000 failed/);
  expect(deck.styledScreen).toMatch(/\x1b\[31mERROR/);
  deck.press('#');
  await deck.sees(/ 2000 ERROR order 2000 failed.*\n│ +2001 info 2001/);
  deck.press('&', 'error', 'Enter');
  await deck.sees(/ 2000 ERROR order 2000.*\n│ +4000 ERROR order 4000[\s\S]*end of 2 lines/);
  deck.press('Escape');
  await deck.sees('2001 info 2001');

  deck.press('q', 'g', 'logs/app.log', 'Enter');
  await deck.sees(/▸ app\.log /);
  deck.press('V');
  await deck.sees('following');
  deck.press('&', 'error', 'Enter');
  await deck.sees('No line matches');
  box.append(
    'remote/logs/app.log',
    `info more\nerror now \x1b]52;c;eA==\x07${'wide '.repeat(30)}the end\ninfo last\n`,
  );
  await deck.sees(/error now \\x1b\]52.*\n.*the end/);
  expect([deck.shows('info'), deck.clipboard]).toEqual([false, '']);
  deck.press('w');
  await deck.stopsSeeing('the end');
  deck.press('Right', 'Right');
  await deck.sees('the end');
});

test("a sync's plan warns of a pattern that starts with the source folder", async () => {
  const { deck } = await openFilesFarAway((box) => box.write('home/site/.env', 'secret'));
  deck.press('Tab', 'g', 'site', 'Enter');
  await deck.sees(/home\/site|~\/site/);
  deck.press('S', 'Down', 'Down', 'site/.env', 'Enter');
  await deck.sees(/patterns start inside the source folder[\s\S]*"\/\.env"/);
});

test("a hotfix is seen in a sync's diff and left out, and the form is remembered for those folders", async () => {
  const { box, deck } = await openFilesFarAway((box) => {
    for (const [name, text] of Object.entries({
      'app.py': 'timeout = 5\n',
      'page.html': 'new page\n',
      'My Photos/a': 'x',
    }))
      utimesSync(box.write(`home/site/${name}`, text), 1e9, 1e9);
    box.write('remote/site/app.py', 'timeout = 60  # hotfix\n');
    box.write('remote/site/page.html', 'old\n');
  });
  deck.press('g', 'site', 'Enter');
  await deck.sees('app.py');
  deck.press('Tab', 'g', 'site', 'Enter');
  await deck.sees('My Photos');
  deck.press('C');
  await deck.sees(/3 marked.*2 marked/);
  deck.press('S', 'Down', 'Down', "'My Photos'", 'Down', 'Right', 'Enter');
  await deck.sees(/0 to add, 2 to update[\s\S]*▸ ~ app\.py +the target is newer/);
  deck.press('d');
  await deck.sees(/-timeout = 60 {2}# hotfix.*\n│ \+timeout = 5/);
  deck.press('q');
  await deck.sees('The plan');
  deck.press('x');
  await deck.sees('1 left out');
  deck.press('y');
  await deck.sees('copied 1 file');
  expect(box.list('remote/site').map((name) => box.read(`remote/site/${name}`))).toEqual([
    'timeout = 60  # hotfix\n',
    'new page\n',
  ]);
  deck.press('u');
  await deck.sees("Undid the sync's changes to");
  expect(box.read('remote/site/page.html')).toBe('old\n');
  deck.press('S');
  await deck.sees(/Exclude +'My Photos'.*\n.*Ignored by git +‹ leave out ›/);
});

test('a preview shows text in colour, a folder and archives, and reads little of a large file', async () => {
  const { deck, relay } = await openFilesFarAway((box) => {
    box.write('remote/a-folder/inner.txt', 'x');
    box.write('remote/b.py', `import os  # note\n${'pass\n'.repeat(2 * MIB)}`);
    box.write('remote/noise', noise(4 * MIB));
    box.tool('tar', '-C', box.remote, '-czf', box.path('remote/c.tgz'), 'a-folder');
    box.tool('sh', '-c', `cd ${box.remote} && python3 -m zipfile -c d.zip noise a-folder`);
  });
  const before = relay.total;
  deck.press('P', 'j');
  await deck.sees(/a-folder .* preview[\s\S]*inner\.txt/);
  deck.press('j');
  await deck.sees('import os  # note');
  expect(deck.styledScreen).toMatch(/\x1b\[35mimport/);
  deck.press('j');
  await deck.sees(/a-folder\/inner\.txt[\s\S]*2 entries/);
  deck.press('j');
  await deck.sees(/noise +4\.2 MB[\s\S]*3 entries/);
  expect(relay.total - before).toBeLessThan(200_000);
  relay.hold();
  deck.press('j', 'k', 'k', 'k', 'k');
  await deck.sees('▸ a-folder');
  relay.release();
});

test('long names that are alike can be told apart, and a filter puts the cursor on the exact name', async () => {
  const name = (day) => `acme-production-postgres-2026-12-${`${day}`.padStart(2, '0')}T03-00-00Z.sql.gz`;
  const fill = (box) => {
    for (let day = 1; day <= 28; day++) box.write(`remote/${name(day)}`, '');
    for (const each of ['auth-bsdauth.c', 'auth.c']) box.write(`remote/${each}`, each);
  };
  const { box, deck } = await openFilesFarAway(fill, { columns: 160, rows: 45 });
  for (let day = 1; day <= 28; day++) expect(deck.screen).toContain(name(day));
  deck.resize(60, 45);
  await until(
    () => new Set(deck.screen.match(/…\S*\d\dT03/g)).size === 28,
    () => deck.screen,
  );
  deck.pick('auth.c');
  deck.press('c');
  await deck.sees('copied 1 file');
  expect(box.list('home').filter((each) => each.startsWith('auth'))).toEqual(['auth.c']);
});

test('a filter reads across colours and starts afresh on a log that was replaced by a longer one', async () => {
  const { box, deck } = await openFilesFarAway((box) =>
    box.write('remote/log', '\x1b[31mERROR\x1b[0m: old\n'),
  );
  deck.press('j', 'V');
  await deck.sees('ERROR: old');
  deck.press('&', 'ERROR: ', 'Enter');
  await deck.sees('of 1 line');
  box.write('remote/next', 'ERROR: first of the new\nERROR: second of the new\n');
  box.tool('mv', box.path('remote/next'), box.path('remote/log'));
  await deck.sees(/first of the new[\s\S]*of 2 lines/);
  expect(deck.screen).not.toContain('old');
});

test('links that point elsewhere differ, a diff shows a change far into a line, and a hidden question takes no answer', async () => {
  const { box, deck } = await openFilesFarAway((box) => {
    for (const [side, number] of [
      ['home', 1],
      ['remote', 2],
    ]) {
      box.write(`${side}/bundle`, `${'x'.repeat(5000)}version${number}\n`);
      box.tool('ln', '-s', `releases/4${number}`, box.path(`${side}/current`));
    }
  });
  deck.press('C');
  await deck.sees(/\*current@.*\*current@/);
  deck.press('Escape');
  await deck.stopsSeeing(/\*current@.*\*current@/);
  deck.press('j', 'D');
  await deck.sees(/version1[\s\S]*version2/);
  deck.press('q', 'd');
  await deck.sees('Delete bundle');
  deck.resize(24, 6);
  await deck.sees('too small');
  deck.press('D');
  await new Promise((resolve) => setTimeout(resolve, 700));
  deck.resize(80, 24);
  await deck.sees('Delete bundle');
  expect(box.exists('remote/bundle')).toBe(true);
});
