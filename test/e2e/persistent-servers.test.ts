// Persistent shells on other versions of tmux, and on servers that change under them.
import { copyFileSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { scriptWithArguments } from '../../src/files/helper/script';
import { isAlive, kill, need, openDeck, until, withRelayedHost } from '../support';
import { leftoversUnder } from '../support/leftovers';
import { openShell, PREFIX, setPrompt } from './support';

const serversIn = (box) =>
  leftoversUnder(box.root).processes.filter(({ command }) => command.includes('/tmux start-server'));

/** `install` puts another tmux in the place of the server's. */
async function withTmux(name, lines = () => '') {
  const host = await withRelayedHost();
  const { box } = host;
  const install = (version) => {
    rmSync(box.path('programs/tmux'), { force: true });
    if (version) symlinkSync(need(version), `${box.folder('programs')}/tmux`);
  };
  install(name);
  box.write('remote/.bashrc', `PATH=${box.path('programs')}:$PATH\n${lines(box)}\n`);
  // A server whose socket has gone cannot be asked to end.
  box.cleanups.push(() => serversIn(box).forEach(({ pid }) => void kill(pid, 'SIGTERM')));
  return { ...host, install };
}

async function openMarkedShell(box) {
  const deck = await openShell(box, ['--persist'], { columns: 160 });
  deck.enter('mark=kept; echo "$mark-1"');
  await deck.sees('kept-1');
  return deck;
}

async function cutAndReturn({ sshd, relay }, deck, count = 2) {
  const { logins } = sshd;
  relay.cut();
  await until(
    () => sshd.logins > logins && deck.shows('persistent') && !deck.shows('reconnecting'),
    () => deck.screen,
  );
  deck.enter(`echo "$mark-${count}"`);
  await deck.sees(`kept-${count}`);
}

describe.each(['tmux-oldest', 'tmux-3.4', 'tmux-newest'])('with %s', (version) => {
  test('a shell returns after a cut, also where a cleaner has taken its socket or its folder', async () => {
    const host = await withTmux(version);
    const { box } = host;
    const deck = await openMarkedShell(box);
    deck.enter(`echo 'costs $id'`);
    await deck.sees(/^costs \$id/m);
    await cutAndReturn(host, deck);
    expect(deck.screen).toMatch(/^costs \$id$/m);
    const folder = box.path(`remote-tmp/${box.list('remote-tmp')[0]}`);
    rmSync(`${folder}/tmux`);
    await cutAndReturn(host, deck, 3);
    rmSync(folder, { recursive: true });
    await cutAndReturn(host, deck, 4);
    deck.enter('exit');
    await until(() => serversIn(box).length === 0 && box.list('remote-tmp').length === 0);
  });

  test('a folder with a dollar sign and a paste with an escape are as in a plain shell', async () => {
    const { box } = await withTmux(version);
    box.write('remote/users.$id=D\\x/inside', '');
    const deck = await openMarkedShell(box);
    deck.enter('cd users*; stty raw -echo; echo ready-$((1 + 1)); head -c 6 >~/pasted; stty sane');
    await deck.sees('ready-2');
    deck.paste('a\x1b[1mb');
    await expect.poll(() => box.read('remote/pasted')).toBe('a\x1b[1mb');
    deck.press(PREFIX, 'f');
    await deck.sees('inside');
  });
});

test('after an upgrade of tmux, or its removal, a shell returns through the running program', async () => {
  const host = await withTmux('tmux-oldest');
  const deck = await openMarkedShell(host.box);
  host.install('tmux-newest');
  await cutAndReturn(host, deck);
  host.install(undefined);
  await cutAndReturn(host, deck, 3);
});

test('where the running program cannot be used, the cause is named, and the shell is not said to have ended', async () => {
  const { box, relay, install } = await withTmux(undefined);
  // It finds its libraries beside it, and the upgrade takes those away.
  symlinkSync(need('tmux-oldest').replace(/bin\/tmux$/, 'lib'), box.path('lib'));
  copyFileSync(need('tmux-oldest'), `${box.folder('programs')}/tmux`);
  const deck = await openMarkedShell(box);
  rmSync(box.path('lib'));
  install('tmux-newest');
  relay.cut();
  await deck.sees('if tmux was upgraded');
  expect(serversIn(box)).toHaveLength(1);
});

test('a TMUX_TMPDIR that is missing is passed over, as tmux does', async () => {
  const { box } = await withTmux('tmux', (box) => `export TMUX_TMPDIR=${box.path('missing')}`);
  const deck = await openMarkedShell(box);
  const [, folder] = serversIn(box)[0].command.match(/-S (\S+)\/tmux /);
  expect(folder).toMatch(/^\/tmp\/sshdeck-shell-/);
  deck.enter('exit');
  await until(() => !box.exists(folder));
});

test('a waiting shell whose folder was cleaned away is still listed, and ending it ends it', async () => {
  const { box } = await withTmux('tmux');
  const first = await openMarkedShell(box);
  const { pid } = first;
  kill(pid);
  await until(
    () =>
      !isAlive(pid) && !leftoversUnder(box.root).processes.some(({ command }) => /-C attach/.test(command)),
  );
  rmSync(box.path(`remote-tmp/${box.list('remote-tmp')[0]}`), { recursive: true });
  const deck = await openDeck(box);
  deck.press('w');
  await deck.sees('Shells on web');
  deck.press('Enter');
  await deck.sees('end it');
  deck.press('x');
  await deck.sees('Ended the shell');
  expect([serversIn(box), box.list('remote-tmp')]).toEqual([[], []]);
});

test('a shell that the second release left running is taken up', async () => {
  const { box } = await withTmux('tmux');
  setPrompt(box);
  const words = ['mark', 'new', '0123456789abcdef', 'owner', '80', '21', '', ''].map((word) =>
    Buffer.from(word),
  );
  // The fixture is src/shell/attach.sh as that release had it, at commit d3a7c98.
  const script = scriptWithArguments(readFileSync('test/fixtures/second-release/attach.sh', 'utf8'), words);
  const old = box.start('ssh', ['web', 'sh'], { input: null });
  old.child.stdin.write(`{\n${script}\n}\n`);
  await until(() => old.stdout.includes('mark created'));
  old.child.stdin.write(`wait-for -S watched\nsend-keys 'mark=kept; echo "$mark-1"' Enter\n`);
  await until(() => old.stdout.includes('kept-1'));
  old.child.stdin.end();
  await old.ended;
  const deck = await openDeck(box, ['--persist', 'web']);
  await deck.sees('kept-1');
  deck.enter('echo "$mark-2"; exit 3');
  await until(() => serversIn(box).length === 0);
});
