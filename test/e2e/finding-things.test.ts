// What the deck shows of a host and of its own keys, also to a screen reader.
import { expect, test } from 'vitest';
import {
  echo,
  freePort,
  isListening,
  openDeck,
  sandbox,
  serve,
  startSshd,
  until,
  withHost,
} from '../support';
import { openShell, PREFIX } from './support';

test("a shell's forwards are listed, and share their port with the same tunnel once it is saved", async () => {
  const box = sandbox();
  const [port, far] = [await freePort(), await serve(box, echo)];
  (await startSshd(box)).addHost('web', { options: [`LocalForward ${port} 127.0.0.1:${far}`] });
  const deck = await openShell(box);
  deck.press(PREFIX, '4');
  await deck.sees(new RegExp(`● web-${port} \\(shell\\) +up`));
  expect((await box.sshdeck('tunnel', 'import')).status).toBe(0);
  expect(await box.sshdeck('tunnel', 'up', `web-${port}`)).toMatchObject({ status: 0 });
  await deck.stopsSeeing('(shell)');
  deck.press('1');
  await deck.sees(new RegExp(`address +tester@.*\\n.*shells +1 shell open.*\\n.*tunnels +● web-${port}`));
  deck.press('2', PREFIX, 'x');
  await deck.sees('Close the shell');
  deck.press('y');
  await deck.sees('f files');
  deck.press('Enter');
  await deck.sees('far$');
  expect([await isListening(port), deck.shows('✗')]).toEqual([true, false]);
});

test("a new tab starts in the shell's folder, its label has its key, and the named host becomes recent", async () => {
  const { box, sshd } = await withHost();
  sshd.addHost('db');
  box.write('home/.ssh/config', `Host first\n${box.read('home/.ssh/config')}`);
  const folder = box.folder('remote/work');
  const deck = await openShell(box);
  deck.enter('cd work; echo in$((1+1))');
  await deck.sees('in2');
  deck.press(PREFIX, 'c');
  await deck.sees("'1:web  '2:web");
  deck.enter('pwd');
  await deck.sees(folder);
  deck.press(PREFIX, "'", '1', 'Enter');
  await deck.sees('in2');
  deck.press(PREFIX, '1');
  await deck.sees(/● web .*\n.* first /);
});

test('a persistent split comes back as it was when its host is named', async () => {
  const { box } = await withHost();
  const deck = await openShell(box, ['--persist']);
  deck.enter('echo left$((1+1))');
  await deck.sees('left2');
  deck.press(PREFIX, '|');
  await deck.sees(/│far\$/);
  deck.enter('echo right$((1+1))');
  await deck.sees('right2');
  deck.press(PREFIX, 'q');
  await deck.sees('status 0');
  await deck.sshdeck('web');
  await deck.sees(/left2 +│right2/);
  expect(deck.shows("'2:")).toBe(false);
});

test("the terminal's cursor is in a field, the palette offers what is meant or nothing, and help is searched", async () => {
  const { box } = await withHost();
  const deck = await openDeck(box);
  deck.press('a', '日本', 'Left');
  await deck.sees('日本');
  const row = deck.screen.split('\n').findIndex((line) => line.includes('日本'));
  const column = deck.screen.split('\n')[row].indexOf('日本') + 2;
  await until(
    () =>
      ['cursor_x', 'cursor_y', 'cursor_flag'].map((name) => deck.ask(name)).join() === `${column},${row},1`,
  );
  deck.press('C-c', ':', 'compare');
  await deck.sees('▸ Files: Compare the two sides');
  deck.press('C-u', 'zip');
  await deck.sees('▸ Files: Pack into a tar or zip');
  expect(deck.shows('Zoom')).toBe(false);
  deck.press('C-u', 'bkmrk');
  await deck.sees('Nothing matches');
  deck.press('C-c', '?', '/', 'tag');
  await deck.sees(/\/tag.*\n.*Hosts.*\n.*Set the host's tags.*\n.*Mark the hosts that have a tag.*\n.*╰/);
});

test('a screen reader gets Hosts, Files and Tunnels as plain lines, with the cursor on the selected one', async () => {
  const { box, sshd } = await withHost();
  sshd.addHost('db');
  box.write('remote/notes.txt', 'hello');
  await box.sshdeck('tunnel', 'add', 'pg', 'db', '-L', '5432:localhost:5432');
  const deck = await openDeck(box, [], { columns: 80, rows: 24, env: { INK_SCREEN_READER: 'true' } });
  const hears = async (pattern) => {
    await deck.sees(pattern);
    expect(deck.screen.split('\n')[deck.ask('cursor_y')]).toMatch(pattern);
    expect(deck.screen).not.toMatch(/[│─╭▸]/);
  };
  deck.press('j');
  await hears(/\(selected\) db tester@127/);
  deck.press('f', 'j');
  await hears(/\(selected\) notes\.txt 5 B/);
  deck.press('P');
  await deck.sees('hello');
  deck.press('P', 'r');
  await hears(/\(selected\) Name notes\.txt/);
  deck.press('C-c', '4');
  await hears(/\(selected\) .*pg down/);
  expect(deck.screen.split('\n')[23]).toContain('enter start/stop');
});
