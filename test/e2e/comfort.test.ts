import { expect, test } from 'vitest';
import { CACHE } from '../../scripts/system-tools.js';
import { openDeck, PASSWORD, SSHDECK, sandbox, serve, Terminal, until, withHost } from '../support';

const SETTINGS = 'home/.config/sshdeck/config.toml';

test('remapped keys work and are shown, and a clash is reported', async () => {
  const { box } = await withHost();
  box.write(SETTINGS, '[keys.hosts]\nshell = "s"\nedit = "q"\n[keys.shell]\nprefix = "ctrl+b"\n');
  const deck = await openDeck(box);
  await deck.sees(/keys.hosts.edit: "q" clashes with\s+deck.quit[\s\S]*s shell/);
  deck.press('Escape', 's');
  await deck.sees('ctrl+b ? help');
  deck.press('C-b', '4');
  await deck.sees('no saved tunnels');
});

test('a broken config.toml or ssh config is named with its line, and the deck opens', async () => {
  const box = sandbox();
  box.write(SETTINGS, '\ntransport = "pigeon"\n');
  const deck = await openDeck(box, [], { columns: 160 });
  await deck.sees('config.toml line 2: "transport" must be one of');
  box.write('home/.ssh/config', 'Host "web\n');
  deck.press('C-r');
  await deck.sees('config line 1: host: a " is never closed');
});

test('the mouse picks tabs and rows, and scrolls', async () => {
  const box = sandbox();
  box.write('home/.ssh/config', Array.from({ length: 5000 }, (_, index) => `Host h${index}\n`).join(''));
  const deck = await openDeck(box);
  deck.type('\x1b[<0;6;5M\x1b[<0;6;5m');
  await deck.sees('▸  h2 ');
  deck.type('\x1b[<65;6;5M');
  await deck.sees('▸  h5 ');
  deck.press('/', 'h4999');
  await deck.sees('▸  h4999');
  deck.type('\x1b[<0;32;1M');
  await deck.sees('no saved tunnels');
});

test('Ctrl-Z gives the terminal back, and fg takes it again', async () => {
  const deck = await openDeck(sandbox());
  deck.press('C-z');
  await deck.sees('Stopped');
  expect([deck.ask('alternate_on'), deck.ask('cursor_flag')]).toEqual(['0', '1']);
  deck.enter('fg');
  await deck.sees('start the demo');
  deck.press('4');
  await deck.sees('no saved tunnels');
});

test('with NO_COLOR there are no colours, and wide or long names keep every border in line at any size', async () => {
  const { box } = await withHost();
  for (const name of ['日本語'.repeat(25), `${'long'.repeat(60)}.txt`, '🙂 smile'])
    box.write(`remote/${name}`, '');
  const deck = await openDeck(box, [], { env: { NO_COLOR: '1' } });
  deck.press('f');
  await deck.sees('smile');
  expect(deck.styledScreen).not.toMatch(/\x1b\[(\d+;)*[349][0-8]m/);
  const width = (line) => line.replace(/[日本語🙂]/gu, '..').length;
  for (const [columns, rows] of [
    [80, 24],
    [200, 50],
    [41, 11],
  ]) {
    deck.resize(columns, rows);
    await expect
      .poll(() =>
        deck.screen
          .split('\n')
          .filter((line) => /^[│╭╰]/.test(line))
          .map(width),
      )
      .toEqual(Array(rows - 2).fill(columns));
  }
  deck.resize(20, 5);
  await deck.sees('needs 40×10');
});

test('-v leaves a log that explains a failed login, and holds no secret', async () => {
  const { box } = await withHost(
    { password: 'another', config: ['PasswordAuthentication yes'] },
    { withKey: false, options: ['NumberOfPasswordPrompts 1'] },
  );
  const deck = await openDeck(box, ['-v', 'web']);
  await deck.sees('password:');
  deck.enter(PASSWORD);
  await deck.sees('✗');
  deck.press('q');
  const [, path] = await deck.sees(/The log is in (\S+)\./);
  expect(box.read(path)).toMatch(
    /connecting to web as tester[\s\S]*is known[\s\S]*trying password[\s\S]*the login was refused/,
  );
  expect(box.read(path)).not.toContain(PASSWORD);
});

test.each([
  ['bash', 'bash --norc', 'source <(sshdeck completion bash)'],
  [
    "a bash that lacks compopt, as a Mac's does,",
    'bash --norc',
    'enable -n compopt; eval "$(sshdeck completion bash)"',
  ],
  ['zsh', 'zsh -d', 'autoload -U compinit; compinit -u -D; source <(sshdeck completion zsh)'],
  ['fish', 'fish --no-config', 'sshdeck completion fish | source'],
])('%s completes commands, hosts, tunnels and paths on a host', async (_, shell, setUp) => {
  const { box, sshd } = await withHost();
  sshd.addHost('production');
  box.write('remote/reports/my year', '');
  box.write('home/only-here', '');
  box.write(
    'home/.config/sshdeck/tunnels.toml',
    '[[tunnels]]\nname = "database"\nhost = "h"\nlocal = 1\nremote = 2\n',
  );
  box.write('bin/sshdeck', `#!/bin/sh\nexec ${process.execPath} ${SSHDECK} "$@"\n`, 0o755);
  // An unpacked zsh looks for its own parts where an installed one has them.
  const unpacked = `${CACHE}/root/usr`;
  box.write(
    'home/.zshenv',
    `module_path+=(${unpacked}/lib/*/zsh/*(N)); fpath+=(${unpacked}/share/zsh/functions/**/*(N/))\n`,
  );
  box.write('home/.zshrc', '');
  const terminal = new Terminal(box, { env: { ZDOTDIR: box.home } });
  await terminal.sees('local$');
  terminal.enter(`PATH=${box.path('bin')}:$PATH ${shell}`);
  terminal.enter(`${setUp}; clear; echo re''ady`);
  await terminal.sees(/^ready/m);
  for (const [typed, completed] of [
    ['tunn', 'tunnel'],
    ['tunnel up dat', 'tunnel up database'],
    ['exec -v pro', 'exec -v production'],
    ['get pro', 'get production:'],
    ['get tester@web:rep', 'get tester@web:reports/'],
    ['put x web:reports/my\\ y', 'put x web:reports/my\\ year'],
  ]) {
    // Completion gives up after two seconds, which a busy machine can take to log in.
    const tryIt = async () => {
      terminal.press('C-u', `sshdeck ${typed}`, 'Tab', '=');
      await terminal.sees(/sshdeck .*=/);
      const { screen } = terminal;
      terminal.press('C-u');
      await terminal.stopsSeeing(/sshdeck .*=/);
      return screen.includes(`sshdeck ${completed}`);
    };
    await until(tryIt, () => `${typed} to become ${completed}`);
  }
  terminal.press('C-u', 'sshdeck get web:only', 'Tab', 'Z');
  await terminal.sees(/web:only.*Z/);
  expect(terminal.screen).not.toMatch(/error|only-here/);
});

test('completion asks nothing, and gives up on a host that does not answer', async () => {
  const { box, sshd } = await withHost({ config: ['PasswordAuthentication yes'] }, { withKey: false });
  sshd.addHost('frozen', { port: await serve(box, () => {}), withKey: false });
  Object.assign(box.env, {
    SSH_ASKPASS: box.write('askpass', `#!/bin/sh\ntouch ${box.path('asked')}\n`, 0o755),
    SSH_ASKPASS_REQUIRE: 'force',
  });
  for (const word of ['web:', 'frozen:'])
    expect(await box.sshdeck('__complete', '--', 'get', word)).toMatchObject({ status: 0, stdout: '' });
  expect(box.exists('asked')).toBe(false);
});
