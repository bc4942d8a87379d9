import { connect } from 'node:net';
import { describe, expect, test } from 'vitest';
import {
  echo,
  exchange,
  freePort,
  isListening,
  openDeck,
  serve,
  Terminal,
  TRANSPORTS,
  until,
  withHost,
  withRelayedHost,
} from '../support';

import { openShell, PREFIX } from './support';

describe.each(TRANSPORTS)('on %s', (transport) => {
  test('a file is edited and saved in vim, through a resize', async () => {
    const { box } = await withHost();
    box.write('remote/notes', 'one\ntwo\n');
    const deck = await openShell(box, ['--transport', transport]);
    deck.enter('vim.tiny -u NONE -N notes');
    await deck.sees('"notes" 2');
    expect(deck.ask('keypad_cursor_flag')).toBe('1');
    deck.press('Down', 'A');
    deck.type(' naïve 日本');
    await deck.sees('two naïve 日本');
    await expect
      .poll(() => [deck.ask('cursor_x'), deck.ask('cursor_y'), deck.ask('cursor_flag')])
      .toEqual(['14', '3', '1']);
    deck.resize(100, 30);
    await until(() => deck.screen.match(/^~/gm)?.length === 24);
    deck.press('Escape');
    deck.enter(':wq');
    await deck.sees('far$ vim.tiny');
    expect(box.read('remote/notes')).toBe('one\ntwo naïve 日本\n');
    deck.enter('stty size; exit 3');
    await deck.sees(/exited with status 3[\s\S]*27 100/);
  });

  test('after a cut the pane keeps its contents, says why, ignores stray keys, and reconnects on one', async () => {
    const { box, relay } = await withRelayedHost();
    const deck = await openShell(box, ['--transport', transport]);
    deck.enter('echo before-$((1 + 1))');
    await deck.sees('before-2');
    relay.cut();
    await deck.sees('lost the connection to web');
    deck.press('x', 'q', 'r', 'm', 'Enter');
    deck.enter('echo after-$((2 + 2))');
    await deck.sees(/before-2[\s\S]*\[lost the connection[\s\S]*after-4/);
  });
});

test("the pane's cells are those that tmux shows for the same output", async () => {
  const { box } = await withHost();
  const sample = [
    '\x1b[2J\x1b[Hplain \x1b[1mbold\x1b[22;3m italic\x1b[23;4m under\x1b[24;7m inverse\x1b[0m \x1b[2mdim\x1b[0m \x1b[9mstruck\x1b[0m',
    '\x1b[31mred \x1b[92mbright \x1b[38;5;208m256 \x1b[38;2;1;2;3;48;2;250;240;230mtrue\x1b[0m.',
    '日本語 wide, e\u0301 combined, 🙂 emoji, │ box',
    `${'x'.repeat(79)}日 wrapped`,
    'tab\there\x1b[30Cfar\b\b\bF\x1b[10;20Hplaced\x1b[10;22H\x1b[2P\x1b[1@',
    '\x1b[12;14r\x1b[14;1Ha\nb\nc\nd\x1b[r\x1b[16;1Hdone',
  ].join('\r\n');
  const command = `cat ${box.write('sample', sample)}; read`;
  const [deck, native] = [await openShell(box), new Terminal(box, { columns: 80, rows: 21 })];
  for (const terminal of [deck, native]) {
    terminal.enter(command);
    await terminal.sees(/^done/m);
  }
  const cells = (terminal, first) =>
    terminal.tmux('capture-pane', '-p', '-e', '-S', `${first}`, '-E', `${first + 20}`).replace(/ +$/gm, '');
  expect(cells(deck, 2)).toBe(cells(native, 0));
});

test('keys, pastes, the mouse and answers to queries arrive as the program asked for them', async () => {
  const { box } = await withHost();
  const deck = await openShell(box);
  deck.enter(
    String.raw`stty raw -echo; printf '\033[H\033[2J\033[?2004h\033[?1000h\033[?1006hready\033[6n\033]52;c;?\a'; cat >keys`,
  );
  const received = () => (box.exists('remote/keys') ? box.read('remote/keys') : '');
  await until(received);
  deck.press('C-c', 'C-z', 'M-x', 'F5', 'C-Left', 'q', PREFIX, PREFIX);
  deck.paste('two\x1dlines\nhere');
  deck.type('\x1b[<0;5;6M\x1b[<0;5;6m');
  await expect
    .poll(received)
    .toBe(
      '\x1b[1;6R\x03\x1a\x1bx\x1b[15~\x1b[1;5Dq\x1d\x1b[200~two\x1dlines\rhere\x1b[201~\x1b[<0;5;4M\x1b[<0;5;4m',
    );
});

test("a remote program's title reaches the real terminal under its host's name, and its copy is announced", async () => {
  const { box } = await withHost();
  const deck = await openShell(box);
  deck.enter(String.raw`printf '\033]2;ti''tle\a\033]52;c;aGk=\a'`);
  await deck.sees(/─ web {2}title[\s\S]*web set the clipboard/);
  expect([deck.ask('pane_title'), deck.clipboard]).toEqual(['web: title', 'hi']);
  deck.press(PREFIX, 'q');
  await deck.sees('Quit?');
  deck.press('y');
  await deck.sees('status 0');
  expect(deck.ask('pane_title')).not.toContain('title');
});

test('splits, zoom, typing to all, tabs and activity marks share one login', async () => {
  const { box, sshd } = await withHost();
  const deck = await openShell(box);
  deck.press(PREFIX, '|', PREFIX, '-', PREFIX, 'b');
  await until(() => deck.screen.match(/far\$/g).length === 3);
  await deck.sees('TYPING TO ALL');
  deck.enter('stty size');
  await deck.sees(/21 40 +│10 39[\s\S]*│10 39/);
  deck.press(PREFIX, 'b', PREFIX, 'Left', PREFIX, 'z');
  await deck.sees('zoomed');
  box.tool('mkfifo', box.path('remote/signal'));
  deck.enter('stty size; cat signal');
  await deck.sees('21 80');
  deck.press(PREFIX, 'c');
  await deck.sees(/^far\$\n[\s\S]* '1:web {2}'2:web /m);
  await box.run('sh', ['-c', `echo news >${box.path('remote/signal')}`]);
  await deck.sees(" '1:web• ");
  deck.press(PREFIX, 'p');
  await deck.sees('news');
  await deck.stopsSeeing('•');
  deck.press(PREFIX, 'x', 'y');
  await deck.stopsSeeing('news');
  expect(sshd.logins).toBe(1);
});

test('the scrollback is searched and copied from, by keys and by mouse', async () => {
  const { box } = await withHost();
  const deck = await openShell(box);
  deck.enter('seq -f "line %g." 3000');
  await deck.sees('line 3000.');
  deck.press(PREFIX, '/');
  deck.enter('ne 123');
  await deck.sees('line 1239.');
  deck.press(...Array(10).fill('n'));
  await deck.sees('line 123.');
  deck.press('v', 'j', '$', 'y');
  await expect.poll(() => deck.clipboard).toBe('ne 123.\nline 124.');
  await deck.sees('line 3000.');
  deck.type('\x1b[<0;1;22M\x1b[<32;5;22M\x1b[<32;9;22M\x1b[<0;9;22m');
  await expect.poll(() => deck.clipboard).toBe('line 3000');
  deck.type('\x1b[<64;5;10M');
  await deck.sees('scrollback, 3 up');
});

test('a flood can be left, returned to and interrupted', async () => {
  const { box } = await withHost();
  const deck = await openShell(box);
  deck.enter('yes flood');
  await deck.sees('flood\nflood\nflood');
  deck.press(PREFIX, '1');
  await deck.sees('• 1 shell');
  deck.press('2', 'C-c');
  deck.enter('echo calm-$((3 + 4))');
  await deck.sees('calm-7');
});

test("a shell starts its config's forwards, shows the banner, and opens Files in its folder", async () => {
  const { box, sshd } = await withHost();
  sshd.lines.unshift(`Banner ${box.write('banner', 'Mind the gap\n')}`);
  await sshd.stop().then(() => sshd.start());
  const port = await freePort();
  box.append('home/.ssh/config', `Host web\n  LocalForward ${port} 127.0.0.1:${await serve(box, echo)}\n`);
  box.write('remote/my dir/inside', '');
  const deck = await openShell(box);
  await deck.sees('Mind the gap');
  await until(() => isListening(port));
  expect(await exchange(connect(port), 'ping')).toBe('ping');
  deck.enter(String.raw`printf '\033]7;file://host%s/my%%20dir\aso''on' "$HOME"`);
  await deck.sees('soon');
  deck.press(PREFIX, 'f');
  await deck.sees('inside');
  deck.press('2', PREFIX, 'x', 'y');
  await until(async () => !(await isListening(port)));
  expect(sshd.logins).toBe(1);
});

test('an SFTP-only account explains why there is no shell', async () => {
  const { box } = await withHost({ config: ['ForceCommand internal-sftp'] });
  box.write('remote/only-files', '');
  const deck = await openDeck(box, ['web']);
  await deck.sees(/exited with status 1[\s\S]*sftp connections only/);
  deck.press('f');
  await deck.sees('only-files');
});
