import { expect, test } from 'vitest';
import {
  digest,
  freePort,
  isListening,
  kill,
  MIB,
  openDeck,
  sandbox,
  serve,
  snapshot,
  startSshd,
  Terminal,
  until,
  withHost,
  withRelayedHost,
  writeNoise,
} from '../support';

test('pick a host, download, upload through a kill, and use a tunnel, by keys alone', async () => {
  const { box, sshd, relay } = await withRelayedHost({}, { known: false, withKey: false });
  sshd.authorize(box.key('agent-only'));
  await box.startAgent(box.path('agent-only'));
  box.write('home/.ssh/config', `Host alpha\nHost beta\n${box.read('home/.ssh/config')}`);
  box.write('remote/site/index.html', 'hello');
  box.write('remote/site/img/logo.png', 'picture');
  const large = writeNoise(box.path('home/large.bin'), 96 * MIB);
  const page = await serve(box, (socket) => socket.end('HTTP/1.0 200 OK\r\n\r\nthrough the tunnel'));
  const port = await freePort();
  box.write(
    'home/.config/sshdeck/tunnels.toml',
    `[[tunnels]]\nname = "page"\nhost = "web"\nlocal = ${port}\nremote = "127.0.0.1:${page}"\n`,
  );

  let deck = await openDeck(box, [], { columns: 80, rows: 24 });
  await deck.sees('agent: 1 key');
  deck.press('/', 'w', 'b', 'Enter', 'f');
  await deck.sees(box.tool('ssh-keygen', '-lf', sshd.hostKeys[0]).split(' ')[1]);
  deck.press('y');
  await deck.sees('site/');
  deck.press('j', 'c');
  await deck.sees('copied 2 files');
  expect(snapshot(box.path('home/site'))).toEqual(snapshot(box.path('remote/site')));

  relay.stallAfter(60 * MIB);
  deck.press('Tab', 'G', 'c');
  await until(() => relay.isStalled);
  await deck.sees(/large\.bin +█+░+ +\d+%/);
  kill(deck.pid);
  relay.cut();
  expect(box.exists('remote/large.bin')).toBe(false);

  const before = relay.up;
  deck = await openDeck(box, [], { columns: 80, rows: 24 });
  await deck.sees('1 transfer paused');
  deck.press('3', 't', 'r');
  await deck.sees(/copied 1 file.*resumed at/);
  expect(digest(box.path('remote/large.bin'))).toBe(digest(large));
  expect(relay.up - before).toBeLessThan(70 * MIB);
  expect(box.list('remote')).toEqual(['large.bin', 'site']);

  deck.press('4', 'Enter');
  await deck.sees(/● page +up/);
  expect(await (await fetch(`http://127.0.0.1:${port}`)).text()).toBe('through the tunnel');
  deck.press('Enter');
  await deck.sees(/○ page +down/);
  expect(await isListening(port)).toBe(false);
  deck.press('q');
  await deck.sees('status 0');
});

test('each failure is one line, and the deck goes on', async () => {
  const { box } = await withHost();
  (await startSshd(box)).addHost('locked', { withKey: false });
  box.append('home/.ssh/config', `Host nowhere\n  HostName 127.0.0.1\n  Port ${await freePort()}\n`);
  box.write('home/.config/sshdeck/tunnels.toml', '[[tunnels]]\nname = "unfinished\n');
  box.write('remote/fleeting', 'x');
  const deck = await openDeck(box, [], { columns: 200 });
  deck.press('G', 'f');
  await deck.sees(/✗ connect to nowhere: 127.0.0.1:\d+: connection refused\n/);
  deck.press('1', 'G', 'f');
  await deck.sees(/✗ connect to locked: the login was refused .* the server accepts publickey.*\n/);
  deck.press('Escape', '1', 'G', 'f');
  await deck.sees('fleeting');
  box.tool('rm', box.path('remote/fleeting'));
  deck.press('j', 'c');
  await deck.sees(/✗ find web:\S+fleeting: no such file or directory\n/);
  deck.press('Escape', '4');
  await deck.sees(/tunnels.toml line 2: /);
  expect(deck.screen).not.toContain('✗');
  deck.press('q');
  await deck.sees('status 0');
});

const terminalState = (terminal) =>
  ['alternate_on', 'cursor_flag', 'mouse_any_flag', 'wrap_flag'].map((name) => terminal.ask(name)).join();

test.each([
  ['quit', (deck) => deck.press('q'), 'status 0'],
  ['SIGTERM', (deck) => kill(deck.pid, 'SIGTERM'), 'status 143'],
  ['a crash', (deck) => kill(deck.pid, 'SIGUSR2'), /Error: planted[\s\S]*status 1/],
])('the terminal is restored after %s', async (_, end, expected) => {
  const box = sandbox();
  const crasher = box.write('crash.cjs', "process.on('SIGUSR2', () => { throw new Error('planted'); });");
  const deck = new Terminal(box, { env: { NODE_OPTIONS: `--require ${crasher}`, CI: 'true' } });
  const modes = () => box.tool('stty', '-g', '-F', deck.ask('pane_tty'));
  await deck.sees('local$');
  const before = [terminalState(deck), modes()];
  await deck.sshdeck();
  await deck.sees('start the demo');
  expect(terminalState(deck)).not.toBe(before[0]);
  end(deck);
  await deck.sees(expected);
  await expect.poll(() => [terminalState(deck), modes()]).toEqual(before);
});

test('the demo works with no set-up, touches nothing of the user, and cleans up', async () => {
  const box = sandbox();
  box.write('home/.ssh/config', '# nothing yet\n');
  const home = snapshot(box.home);
  const deck = await openDeck(box);
  deck.press('D');
  const [, port] = await deck.sees(/demo@127.0.0.1:(\d+)/);
  const stranger = [
    '-p',
    port,
    '-i',
    box.key('stranger'),
    '-o',
    'StrictHostKeyChecking=no',
    '-o',
    'UserKnownHostsFile=/dev/null',
    'demo@127.0.0.1',
  ];
  expect((await box.run('ssh', stranger)).stderr).toContain('Permission denied (publickey)');

  deck.press('Enter');
  await deck.sees('demo:/$');
  deck.enter('cd logs');
  await deck.sees('demo:/logs/$');
  deck.press('C-]', 'f');
  await deck.sees('access.log');
  deck.press('h');
  await deck.sees('backup.img');
  deck.press('/', 'b', 'a', 'c', 'Enter', 'c');
  await deck.sees(/backup.img .* [1-9]\d?%/);
  deck.press('t', 'p');
  await deck.sees('backup.img  paused');
  deck.press('p');
  await deck.sees('resumed at');
  deck.press('x', '4', 'Enter');
  const [, local] = await deck.sees(/up <1m .*localhost:(\d+) →/);
  expect(await (await fetch(`http://localhost:${local}`)).text()).toContain('It works');
  deck.press('q');
  await deck.sees('1 shell will be closed');
  deck.press('y');
  await deck.sees('status 0');
  expect([box.list('tmp'), await isListening(Number(local)), snapshot(box.home)]).toEqual([[], false, home]);
});
