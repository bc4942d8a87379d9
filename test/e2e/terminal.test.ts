// What modern programs ask of a terminal, and the habits of tmux and xterm.
import { describe, expect, test } from 'vitest';
import { openDeck, SSHDECK, Terminal, until, withHost } from '../support';
import { Pty } from '../support/pty';
import { openShell, PREFIX, setPrompt } from './support';

const received = (box) => (box.exists('remote/keys') ? box.read('remote/keys') : '');

/** On a bare pty, so that the test can answer as a terminal with kitty's keyboard protocol does. */
async function openOnPty(args = []) {
  const { box } = await withHost();
  setPrompt(box);
  const pty = new Pty(box, [process.execPath, SSHDECK, ...args, 'web']);
  await pty.sees('\x1b]10;?\x07\x1b]11;?\x07\x1b[?u');
  pty.process.write('\x1b]11;rgb:1111/2222/3333\x07\x1b[?0u');
  await pty.sees('far$');
  return { box, pty };
}

describe.each([[[]], [['--persist']]])('with %j', (args) => {
  test('Home, End and F1 arrive as from an xterm, though the deck runs in tmux', async () => {
    const { box } = await withHost();
    const deck = await openShell(box, args);
    deck.enter(String.raw`stty raw -echo; printf '\033[?1h'; cat >keys`);
    await until(() => box.exists('remote/keys') && deck.ask('keypad_cursor_flag') === '1');
    deck.press('Home', 'End', 'F1');
    await expect.poll(() => received(box)).toBe('\x1bOH\x1bOF\x1bOP');
  });

  test('the background colour is told, once', async () => {
    const { box, pty } = await openOnPty(args);
    pty.process.write(String.raw`stty raw -echo; printf '\033]11;?\033\\'; cat >keys${'\r'}`);
    await until(() => received(box));
    pty.process.write('.');
    await expect.poll(() => received(box)).toBe('\x1b]11;rgb:1111/2222/3333\x1b\\.');
  });

  test.for([
    [
      "kitty's protocol",
      '[>11u',
      '\x1b[=11;1u',
      '\x1b[13;2u\x1b[13;2:3u\x1b[57442;5u',
      '\x1b[93;5u\x1b[93;5:3u\x1b[49u',
      '\x1b[=0;1u',
    ],
    ['modifyOtherKeys', '[>4;2m', '\x1b[>4;2m', '\x1b[27;2;13~', '\x1b[27;5;93~1', '\x1b[>4m'],
  ])(
    'Shift-Enter arrives by %s, and the prefix is still recognised',
    async ([, request, passedOn, keys, toHosts, reset]) => {
      const { box, pty } = await openOnPty(args);
      await pty.answers(`stty raw -echo; printf '\\033${request}'; cat >keys\r`, passedOn);
      pty.process.write(keys);
      await expect.poll(() => received(box)).toBe(keys);
      await pty.answers(toHosts, 'tester@127');
      await pty.sees(reset);
      expect(received(box)).toBe(keys);
    },
  );

  test('Files and a split open in the folder of the shell, and ! in that of Files, with no set-up', async () => {
    const { box } = await withHost();
    box.write("remote/it's $(here)/deep/inside", '');
    const deck = await openShell(box, args, { columns: 140 });
    deck.press(PREFIX, 'c');
    deck.enter('cd it*; echo moved');
    await deck.sees(/^moved/m);
    deck.press(PREFIX, '-');
    deck.enter('cd deep; pwd');
    await deck.sees("remote/it's $(here)/deep");
    deck.press(PREFIX, 'f');
    await deck.sees('inside');
    deck.press('h');
    await deck.sees('deep/');
    deck.press('!');
    await deck.sees('3/3');
    deck.enter('pwd');
    await deck.sees(/remote\/it's \$\(here\)$/m);
  });

  test('a shell that the user has just ended closes its pane, and one that ends by itself stays', async () => {
    const { box } = await withHost();
    const deck = await openShell(box, args);
    for (const end of [() => deck.enter('exit 3'), () => deck.press('C-d')]) {
      deck.press(PREFIX, '|');
      await deck.sees(/far\$.*│far\$/);
      end();
      await deck.stopsSeeing('│');
    }
    deck.enter('exec false');
    await deck.sees('exited with status 1');
  });
});

test('commands typed after the last logout are not taken for keys, and a key by itself is', async () => {
  const { box } = await withHost();
  const config = box.read('home/.ssh/config');
  const deck = await openShell(box);
  deck.enter('exit');
  await deck.sees('tester@127');
  deck.enter('exit');
  await deck.sees('The shell has ended');
  expect(box.read('home/.ssh/config')).toBe(config);
  await new Promise((resolve) => setTimeout(resolve, 1000));
  deck.press('d');
  await deck.sees('Delete the host');
});

test("a program is told of kitty's protocol only where the real terminal has it", async () => {
  const query = String.raw`stty raw -echo; printf '\033[>1u\033[?u\033[5n'; cat >keys`;
  const { box, pty } = await openOnPty();
  pty.process.write(`${query}\r`);
  await expect.poll(() => received(box)).toBe('\x1b[?1u\x1b[0n');
  const inTmux = await withHost();
  (await openShell(inTmux.box)).enter(query);
  await expect.poll(() => received(inTmux.box)).toBe('\x1b[0n');
});

test('links, underlines and notifications are carried, and cleaned', async () => {
  const { box, pty } = await openOnPty();
  const link = (uri, text) => `\x1b]8;;${uri}\x1b\\${text}\x1b]8;;\x1b\\`;
  const sample = [
    link('https://example.org/é', 'site'),
    link('file:///etc/passwd', 'file'),
    '\x1b[4:3;58;2;1;2;3mcurly\x1b[0m',
    '\x1b]777;notify;Build;done\u202e\x07end',
  ];
  await pty.answers(`cat ${box.write('sample', sample.join(' '))}\r`, 'end');
  await pty.sees('web: Build: done');
  expect(pty.output).toMatch(
    /\x1b\[0m\x1b\]8;id=\d+;https:\/\/example\.org\/%c3%a9\x1b\\site\x1b\[0m\x1b\]8;;\x1b\\/,
  );
  expect(pty.output).toContain('\x1b[0;4:3;58:2::1:2:3mcurly');
  expect(pty.output).toContain('\x1b]777;notify;web: Build;done\\u202e\x1b\\');
  expect(pty.output).not.toContain('passwd');
});

test('new emoji and a family take the cells that they take under plain ssh', async () => {
  const { box } = await withHost();
  const command = `clear; cat ${box.write('sample', '🥲🫠|\n👨‍👩‍👧|')}; read`;
  const [deck, native] = [await openShell(box), new Terminal(box, { columns: 80 })];
  for (const terminal of [deck, native]) terminal.enter(command);
  for (const terminal of [deck, native]) await terminal.sees(/^🥲🫠\|\n👨.*\|/m);
  expect(deck.ask('cursor_x')).toBe('3');
});

test('under LC_ALL=C the deck draws in ASCII', async () => {
  const { box } = await withHost();
  const deck = await openDeck(box, [], { env: { LC_ALL: 'C' } });
  await deck.sees('+ Hosts ---');
  expect(deck.screen).toMatch(/^[\n -~]*$/);
});

test('tabs are named, picked, reached by number and clicked, and a bell has its own mark', async () => {
  const { box } = await withHost();
  const deck = await openShell(box);
  deck.enter(String.raw`until test -e go; do sleep 0.05; done; printf '\a'`);
  deck.press(PREFIX, ',', 'build', 'Enter', PREFIX, 'c', PREFIX, 'c');
  await deck.sees("3/3  '1:build");
  box.write('remote/go', '');
  await deck.sees('1:build!');
  deck.press(PREFIX, "'", '2', 'Enter');
  await deck.sees('2/3');
  deck.press(PREFIX, 'w', 'bui', 'Enter');
  await deck.sees("1/3  '1:build ");
  deck.type(`\x1b[<0;${deck.screen.split('\n')[23].indexOf('3:web') + 1};24M`);
  await deck.sees('3/3');
});

test('clicks select a word and a line, and keys move by words', async () => {
  const { box } = await withHost();
  const deck = await openShell(box);
  deck.enter('clear; echo "see (/var/log/a.log) now"');
  await deck.sees(/^see/m);
  const click = '\x1b[<0;10;3M\x1b[<0;10;3m';
  deck.type(click.repeat(2));
  await expect.poll(() => deck.clipboard).toBe('/var/log/a.log');
  deck.type(`\x1b[<0;1;9M\x1b[<0;1;9m${click.repeat(3)}`);
  await expect.poll(() => deck.clipboard).toBe('see (/var/log/a.log) now');
  deck.press(PREFIX, '[', 'b', 'b', 'b', 'b', 'b', 'w', 'v', 'e', 'y');
  await expect.poll(() => deck.clipboard).toBe(') now');
});

test('a dropped file is uploaded only when asked, and never over another without a yes', async () => {
  const { box } = await withHost();
  const path = box.write('home/my report (1).txt', 'new');
  box.folder('remote/inbox');
  const deck = await openShell(box, [], { columns: 120 });
  deck.enter('cd inbox; echo moved');
  await deck.sees(/^moved/m);
  deck.type('echo ');
  deck.paste(`'${path}' `);
  await deck.sees('u upload');
  deck.press('Enter');
  await deck.sees(/^\/.*home\/my report \(1\).txt$/m);
  expect(box.list('remote/inbox')).toEqual([]);

  deck.type('wc -c ');
  deck.paste(path.replace(/[ ()]/g, '\\$&'));
  deck.press(PREFIX, 'u');
  await deck.sees("remote/inbox/my report (1).txt'");
  deck.press('Enter');
  await deck.sees(/^3 \/.*inbox/m);

  box.write(path, 'newer');
  deck.paste(path);
  deck.press(PREFIX, 'u');
  await deck.sees('Replace?');
  deck.press('Escape');
  await deck.stopsSeeing('Replace?');
  expect(box.read('remote/inbox/my report (1).txt')).toBe('new');
});
