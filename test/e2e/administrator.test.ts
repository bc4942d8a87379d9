// An administrator's day, by keys alone.
import {
  appendFileSync,
  chownSync,
  renameSync,
  statSync,
  symlinkSync,
  truncateSync,
  utimesSync,
} from 'node:fs';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { withFleet } from '../hosts/support';
import { echo, exchange, openDeck, PASSWORD, serve, startSshd, until, withHost } from '../support';
import { USER_ID, withSudo } from '../support/sudo';
import { PREFIX, setPrompt } from './support';

const SMALL = { columns: 80, rows: 24 };

async function openFiles(box, folder, options = SMALL) {
  const deck = await openDeck(box, [], options);
  deck.press('f');
  await deck.sees(/free.*free/);
  if (folder) {
    deck.press('g');
    deck.enter(folder);
    await deck.stopsSeeing('Go to a folder');
  }
  return deck;
}

/** A question that destroys or grants something takes no key that was typed ahead. */
async function agree(deck, question, key = 'y') {
  await deck.sees(question);
  deck.press(key);
}

async function givePassword(deck, password = PASSWORD) {
  await deck.sees('[sudo] password for tester on web');
  deck.enter(password);
}

const appending = (box) => box.write('editor', '#!/bin/sh\necho edited >>"$1"\n', 0o755);

test('a file of root is edited with a password, and that side is marked for as long as it is root', async () => {
  const { box, root } = await withSudo();
  const file = box.write('root/app.conf', 'old\n', 0o644);
  const deck = await openFiles(box, root, { ...SMALL, env: { EDITOR: appending(box) } });
  deck.pick('app.conf');
  deck.press('e');
  await agree(deck, 'cannot be written');
  await givePassword(deck, 'wrong');
  await deck.sees('Sorry, try again');
  await givePassword(deck);
  await deck.sees('Saved web (root):');
  expect([box.read(file), statSync(file).uid, statSync(file).mode & 0o777]).toEqual([
    'old\nedited\n',
    0,
    0o644,
  ]);
  expect(deck.screen.match(/ROOT/g)).toHaveLength(2);
  deck.press('O');
  await deck.sees('now root');
  deck.enter('tester:daemon');
  await until(() => statSync(file).uid === USER_ID && statSync(file).gid === 1);
  await deck.stopsSeeing('Owner of');
  deck.press('#');
  await deck.stopsSeeing('ROOT');
});

test('a closed folder, a copy and a failed save each offer sudo, and a save can go elsewhere', async () => {
  const { box, root } = await withSudo('tester ALL=(ALL) NOPASSWD: ALL');
  box.folder('root/closed');
  box.write('root/closed/inside', 'x');
  box.write('home/upload', 'x');
  for (const name of ['first', 'second']) box.write(`root/${name}`, 'old\n', 0o644);
  const deck = await openFiles(box, root, { ...SMALL, env: { EDITOR: appending(box) } });
  for (const name of ['first', 'second']) {
    deck.pick(name);
    deck.press('e');
    await agree(deck, 'cannot be written', 'e');
    await agree(deck, 'The save failed', name === 'first' ? 'y' : 's');
    if (name === 'second') await deck.sees('Save on web as').then(() => deck.enter('copy'));
    await deck.sees(name === 'first' ? 'Saved web (root):' : 'Saved web:');
  }
  expect(['root/first', 'root/second', 'remote/copy'].map((name) => box.read(name))).toEqual([
    'old\nedited\n',
    'old\n',
    'old\nedited\n',
  ]);
  deck.press('Tab');
  deck.pick('upload');
  deck.press('c');
  await agree(deck, 'Try again as root');
  await deck.sees(/web \(root\) ↑ upload +copied 1 file/);
  expect(box.read('root/upload')).toBe('x');
  deck.press('Tab');
  deck.pick('closed');
  deck.press('Enter');
  await agree(deck, 'Try again as root');
  await deck.sees(/ROOT[\s\S]*inside/);
});

test("a postponed save carries over to root, is not sent on quitting, and root's secrets do not stay", async () => {
  const { box, root } = await withSudo('tester ALL=(ALL) NOPASSWD: ALL');
  const editor = box.write(
    'editor',
    '#!/bin/sh\ncase $1 in *secret) ;; *) echo edited >>"$1";; esac\n',
    0o755,
  );
  for (const name of ['carried', 'draft']) box.write(`root/${name}`, 'old\n', 0o644);
  box.write('root/secret', 'of root');
  const deck = await openFiles(box, root, { ...SMALL, env: { EDITOR: editor } });
  for (const name of ['draft', 'carried']) {
    deck.pick(name);
    deck.press('e');
    await agree(deck, 'cannot be written', 'e');
    await agree(deck, 'The save failed', 'Escape');
    await deck.sees(new RegExp(`✗ save \\S+${name}`));
  }
  deck.press('e');
  await agree(deck, 'cannot be written');
  await deck.sees('Saved web (root):');
  deck.pick('secret');
  deck.press('e');
  await deck.sees('Each save of');
  chownSync(`${root}/draft`, USER_ID, USER_ID);
  deck.press('q');
  await agree(deck, 'Your version of');
  await deck.sees('status 0');
  expect([box.read('root/carried'), box.read('root/draft')]).toEqual(['old\nedited\nedited\n', 'old\n']);
  expect(box.tool('find', box.path('tmp'), '-type', 'f', '-printf', '%f')).toBe('draft');
});

test('a log of 10 GB is found, opened at either end, searched, and followed through a rotation', async () => {
  const { box } = await withHost();
  const log = box.write('remote/var/log/app.log', 'the first line\n'.repeat(5000));
  truncateSync(log, 10e9);
  appendFileSync(log, `\nan ERROR to find\n${'filler\n'.repeat(100)}the last line\n`);
  const deck = await openFiles(box);
  deck.press('F');
  deck.enter('*.log');
  await deck.sees(/\*\.log under[\s\S]*var\/log\/app\.log/);
  deck.press('j', 'Enter');
  await deck.sees(/the first line[\s\S]*0% of 10 GB/);
  deck.press('G');
  await deck.sees(/the last line.*\n.*end of 10 GB/);
  deck.press('?');
  deck.enter('error');
  await deck.sees('an ERROR to find');
  deck.press('n');
  await deck.sees('Searching at');
  deck.press('Escape');
  await deck.stopsSeeing('Searching at');
  deck.press('F');
  await deck.sees('following');
  appendFileSync(log, 'a \x1b[2Jnew line\n');
  await deck.sees('a \\x1b[2Jnew line');
  renameSync(log, `${log}.1`);
  box.write(log, 'after the rotation\n');
  await deck.sees(/after the rotation[\s\S]*emptied or replaced/);
});

test('what is found by content can be copied, renamed and deleted, and leads to its folder', async () => {
  const { box } = await withHost();
  for (const name of ['a/one.conf', 'b/.deep/two.conf', 'b/three.conf'])
    box.write(`remote/${name}`, 'listen 80');
  box.write('remote/a/other.conf', 'nothing');
  const deck = await openFiles(box, undefined, { columns: 120 });
  deck.press('F', 'Tab');
  deck.enter('listen');
  await deck.sees('Found 3 items');
  deck.press('Home', 'j', 'c');
  await until(() => box.exists('home/one.conf'));
  deck.press('r', 'C-u');
  deck.enter('uno.conf');
  await deck.sees('▸ a/uno.conf');
  deck.press('+');
  deck.enter('tw*');
  await deck.sees('1 marked');
  deck.press('d');
  await agree(deck, 'Delete b/.deep/two.conf');
  await deck.stopsSeeing('two.conf');
  deck.press('G', 'Left');
  await deck.sees(/remote\/b [\s\S]*▸ three.conf/);
  expect([box.list('remote/a'), box.list('remote/b/.deep')]).toEqual([['other.conf', 'uno.conf'], []]);
});

test('a wide side shows owners and link targets; details, sizes and patterns are a key away', async () => {
  const { box } = await withHost();
  for (const name of ['dir/a', 'dir/sub/b', 'x1.log', 'x2.txt'])
    box.write(`remote/${name}`, 'x'.repeat(1500));
  symlinkSync('x1.log', box.path('remote/latest'));
  const deck = await openFiles(box, undefined, { columns: 200, rows: 50 });
  await deck.sees(/latest@ → x1\.log +lrwxrwxrwx [a-z]\S* +[a-z]/);
  deck.pick('dir');
  deck.press('=');
  await deck.sees('dir: 3.0 kB in 2 files');
  deck.pick('latest');
  deck.press('O');
  await deck.sees(/latest is a link, so this changes \S+x1\.log/);
  deck.press('Escape');
  await deck.stopsSeeing('is a link');
  deck.pick('x?.l*');
  await deck.stopsSeeing('x2.txt');
  deck.press('i');
  await deck.sees(/1,500 bytes[\s\S]*-rw-------, 600[\s\S]*owner +[a-z]\S*, \d+/);
});

test('a file that a shell makes is listed, an old file shows its year, and a copy leaves a sync nothing to do', async () => {
  const { box } = await withHost();
  setPrompt(box);
  for (const name of ['a', 'sub/b'])
    utimesSync(box.write(`remote/site/${name}`, name, 0o644), 1577970000, 1577970000);
  box.write('home/site/a', 'private');
  const deck = await openFiles(box, 'site');
  await deck.sees('Jan 2020');
  deck.press('!');
  await deck.sees('far$');
  deck.enter('touch made; echo done$?');
  await deck.sees('done0');
  deck.press(PREFIX, '3');
  await deck.sees(/│.*made/);
  deck.press('Tab', 'g');
  deck.enter('site');
  await deck.stopsSeeing('Go to a folder');
  deck.press('Tab', 'a', 'c');
  await agree(deck, 'That name is taken', 'o');
  await deck.sees('copied 3 files');
  expect(statSync(box.path('home/site/a'))).toMatchObject({ mtimeMs: 1577970000_000, mode: 0o100600 });
  deck.press('S', 'Enter');
  await deck.sees('0 to add, 1 to update, 0 to delete; 0 B to send');
});

test('restored transfers show host, size and progress, and the header and the status line agree', async () => {
  const { box } = await withHost();
  for (const name of ['one', 'two']) truncateSync(box.write(`remote/${name}`, ''), 50e6);
  let deck = await openFiles(box);
  deck.press('t', 'l');
  deck.enter('5M');
  await deck.stopsSeeing('Speed limit');
  deck.press('t', 'Home', 'j', 'c', 'j', 'c');
  await deck.sees(/ [1-9]\d?%/);
  deck.press('q');
  await agree(deck, 'Quit?');
  await deck.sees('status 0');
  deck = await openDeck(box, [], SMALL);
  deck.press('3');
  await deck.sees(/2 transfers paused[\s\S]*web ↓ one +paused +[1-9]\d?% of 50 MB +2 paused/);
  deck.press('t');
  await deck.sees(/web ↓ two +paused +0% of 50 MB/);
});

test('a command runs on 20 hosts behind one jump with one of them down, and marked hosts open tiled', async () => {
  const { box, gate } = await withFleet(20, { down: ['web7'] });
  setPrompt(box);
  const deck = await openDeck(box, [], SMALL);
  await deck.sees(/web1 +tester@127\.0\.0\.1:\d+ +#web/);
  deck.press('/', 'web');
  await deck.sees(/web1 .*\n.*web2 .*\n.*web3 [\s\S]*20 of 21/);
  deck.press('2');
  await deck.sees('2 of 21');
  deck.press('Escape', 'T', 'Enter');
  await deck.sees('20 marked');
  deck.press('x');
  deck.enter('echo same');
  await deck.sees(/20 hosts: 19 ok, 1 failed[\s\S]*\(19\): status 0.*\n.*same[\s\S]*web7: status 255/);
  expect(gate.logins).toBe(1);
  deck.press('q');
  await deck.stopsSeeing('status 255');
  deck.press('Escape', 'Home', 'j', 'Space', 'Space', 'Space', 'Space', 'Enter');
  await deck.sees(/far\$.*far\$[\s\S]*far\$.*far\$/);
});

test('after a connected host is given another address, new work goes there', async () => {
  const { box } = await withHost();
  const other = (await startSshd(box)).addHost('other');
  const deck = await openFiles(box);
  deck.press('1', 'e', 'Tab', 'Tab', 'Tab', 'C-u');
  deck.enter(`${other.port}`);
  await deck.sees('web has a new address');
  deck.press('x');
  deck.enter('echo $SSH_CONNECTION');
  await deck.sees(new RegExp(`status 0.*\n.* ${other.port} `));
  other.dropSessions();
  deck.press('q', 'f');
  await until(() => other.logins === 2);
});

test('a port that was found is forwarded only when asked, and can be saved as a tunnel', async () => {
  const { box, sshd } = await withHost();
  const port = await serve(box, echo);
  // Other tests' servers come and go on this machine, so the list is held to one port.
  const only = box.write('bin/ss', `#!/bin/sh\nPATH=${box.env.PATH} exec ss "$@" sport = :${port}\n`, 0o755);
  box.write('remote/.bashrc', `PATH=${only.slice(0, -3)}:$PATH\n`);
  const deck = await openDeck(box, [], SMALL);
  const bound = () =>
    box
      .tool('ss', '-ltnpH')
      .split('\n')
      .filter((line) => line.includes(`pid=${deck.pid},`));
  deck.press('o');
  await deck.sees(`▸ 127.0.0.1:${port}`);
  expect(bound()).toEqual([]);
  deck.press('Enter');
  const [, local] = await deck.sees(/http:\/\/localhost:(\d+) leads there/);
  expect([await exchange(connect(Number(local), '127.0.0.1'), 'hello'), sshd.logins]).toEqual(['hello', 1]);
  deck.press('s');
  await deck.sees('Listen here');
  deck.press('C-u');
  deck.enter('echo');
  await deck.sees('Saved as echo, which is running');
  deck.press('q', 'q');
  await deck.sees('status 0');
  expect(await exchange(connect(Number(local), '127.0.0.1'), 'again')).toBe('again');
  expect(box.read('home/.config/sshdeck/tunnels.toml')).toContain(`remote = "127.0.0.1:${port}"`);
});
