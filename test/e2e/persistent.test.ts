// Shells that outlive their link and their deck.
import { symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import {
  descendantsOf,
  isAlive,
  kill,
  openDeck,
  sandbox,
  startSshd,
  TRANSPORTS,
  until,
  withHost,
  withRelayedHost,
} from '../support';
import { openShell, PREFIX } from './support';

const SIZE = { columns: 80, rows: 24 };
const ROWS = Array.from({ length: 21 }, (_, index) => `${index + 2}`);
const MODES = 'cursor_x cursor_y cursor_flag keypad_cursor_flag keypad_flag mouse_any_flag mouse_sgr_flag';
const COUNTER = '(i=0; while i=$((i+1)); echo $i >>count; do sleep 0.05; done &)';

/** The cells of the shell with their colours, and the modes that the real terminal has been put in. */
const stateOf = (deck) => [
  // Row by row, since the text colour of the blanks that end one cannot be seen, and would carry over to the next.
  deck
    .tmux(...ROWS.flatMap((row) => ['capture-pane', '-p', '-e', '-S', row, '-E', row, ';']))
    .replace(/( |\x1b\[(0|39)m)+$/gm, ''),
  ...MODES.split(' ').map((name) => `${name}=${deck.ask(name)}`),
];

async function comesBack(deck, sshd, act) {
  const { logins } = sshd;
  await act();
  await until(() => sshd.logins > logins && deck.shows('persistent') && !deck.shows('reconnecting'));
}

describe.each(TRANSPORTS)('on %s', (transport) => {
  test('an unsaved vim and a counter live through 50 cuts, a silence and a killed deck', {
    timeout: 240_000,
  }, async () => {
    const options = ['ServerAliveInterval 1', 'ServerAliveCountMax 4'];
    const [{ box, sshd, relay }, control] = [await withRelayedHost({}, { options }), await withHost()];
    let deck = await openShell(box, ['--persist', '--transport', transport]);
    const unbroken = await openShell(control.box);
    const both = (act) => [deck, unbroken].forEach(act);
    const agree = () =>
      expect
        .poll(
          () =>
            stateOf(deck).join('\n') === stateOf(unbroken).join('\n') || [stateOf(deck), stateOf(unbroken)],
        )
        .toBe(true);
    deck.enter(`${COUNTER}; clear`);
    unbroken.enter('clear');
    await until(() => box.exists('remote/count'));
    both((each) =>
      each.enter(
        String.raw`seq 40; printf '\033[1;44mblue\033[0m 日本 \033(0lqk\033(B %090d\n' 7; vim.tiny -u NONE -N notes`,
      ),
    );
    await Promise.all([deck, unbroken].map((each) => each.sees('"notes"')));
    both((each) => each.press('i'));
    for (let cut = 1; cut <= 50; cut++) {
      both((each) => each.type(`${cut}${cut % 10 ? ' ' : '\r'}`));
      await deck.sees(new RegExp(`\\b${cut}$`, 'm'));
      await comesBack(deck, sshd, () => relay.cut());
    }
    await agree();

    await comesBack(deck, sshd, () => relay.silence());
    await agree();

    kill(deck.pid);
    relay.cut();
    await until(
      () =>
        box.tool('tmux', '-S', box.path(`remote-tmp/${box.list('remote-tmp')[0]}/tmux`), 'list-clients') ===
        '',
    );
    deck = await openDeck(box, ['--transport', transport, 'web'], SIZE);
    await deck.sees('41 42');
    await agree();

    both((each) => each.press('Escape'));
    both((each) => each.enter(':wq'));
    await deck.sees(/blue 日本[\s\S]*far\$/);
    await agree();
    expect(box.read('remote/notes')).toBe(control.box.read('remote/notes'));
    const counted = box.read('remote/count').trim().split('\n').map(Number);
    expect(counted).toEqual(counted.map((_, index) => index + 1));
    await until(() => box.read('remote/count').trim().split('\n').length > counted.length);
    deck.press(PREFIX, '/');
    deck.enter('seq 40');
    await deck.sees(/seq 40[\s\S]*^1\n2$/m);
  });

  test('what was printed meanwhile is there, keys are not replayed, and the agent works again', async () => {
    const { box, sshd, relay } = await withRelayedHost({}, { options: ['ForwardAgent yes'] });
    await box.startAgent(box.key('forwarded'));
    const deck = await openShell(box, ['--persist', '--transport', transport]);
    deck.enter('until test -e go; do sleep 0.05; done; seq 100; touch printed');
    await deck.sees('touch printed');
    relay.refusing = true;
    relay.cut();
    await deck.sees('reconnecting');
    deck.enter('touch replayed');
    box.write('remote/go', '');
    await until(() => box.exists('remote/printed'));
    await comesBack(deck, sshd, () => Object.assign(relay, { refusing: false }));
    await deck.sees('99\n100\nfar$');
    await deck.sees('were dropped');
    deck.enter('ssh-add -l');
    await deck.sees('forwarded (ED25519)');
    expect(box.exists('remote/replayed')).toBe(false);
  });
});

test('quitting says that shells live on; they are taken up, listed and ended, and exit leaves nothing', async () => {
  const { box, sshd } = await withHost();
  box.write('home/.config/sshdeck/config.toml', '[hosts.web]\npersist = true\n');
  let deck = await openShell(box);
  for (const name of ['one', 'two', 'three']) {
    if (name !== 'one') deck.press(PREFIX, 'c');
    deck.enter(`mkdir ${name}; cd ${name}; echo in-${name} $$`);
    await deck.sees(new RegExp(`in-${name} \\d`));
    // Shells are put in order by the second in which they started.
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
  const third = deck.screen.match(/in-three (\d+)/)[1];
  deck.press(PREFIX, 'q');
  await deck.sees('3 shells live on at web');

  deck = await openDeck(box, [], SIZE);
  deck.press('w');
  await deck.sees(/one[\s\S]*two[\s\S]*three/);
  deck.enter('three');
  await deck.sees('end it');
  deck.press('x');
  await deck.sees('Ended the shell');
  await until(() => !isAlive(third));
  deck.press('Enter');
  await deck.sees(/in-one \d[\s\S]*Took up 2 waiting shells/);
  deck.press(PREFIX, 'n');
  await deck.sees(/in-two \d/);
  const servers = box
    .list('remote-tmp')
    .map((name) =>
      box.tool('tmux', '-S', box.path(`remote-tmp/${name}/tmux`), 'display', '-p', '#{pid}').trim(),
    );
  deck.press(PREFIX, 'x', 'y');
  await deck.sees(/in-one \d/);
  deck.enter('exit');
  await deck.sees('tester@127');
  await until(() => box.list('remote-tmp').length === 0 && !servers.some(isAlive));
  await expect.poll(() => descendantsOf(sshd.process.child.pid).length).toBeLessThanOrEqual(2);
});

test("the user's own tmux is apart from it, and works inside it", async () => {
  const { box } = await withHost();
  box.write('remote/.tmux.conf', 'set -g status-left MINE\nset -g default-command "exec bash --norc"\n');
  const deck = await openShell(box, ['--persist']);
  deck.enter('tmux ls; echo "[$TMUX] $TERM"');
  await deck.sees(/(no server running|error connecting)[\s\S]*\[\] xterm-256color/);
  expect(deck.screen).not.toContain('MINE');
  deck.enter('tmux');
  await deck.sees('MINE');
  deck.enter('exit 0; ');
  await deck.sees('[exited]');
});

test('a query gets one answer, and keys and pastes arrive exactly, also where the mode was set out of sight', async () => {
  const { box, sshd, relay } = await withRelayedHost();
  const deck = await openShell(box, ['--persist']);
  deck.enter(
    String.raw`stty raw -echo; printf '\033[H\033[6n'; until test -e go; do sleep 0.05; done; printf '\033[?2004h'; cat >keys`,
  );
  await deck.sees('>keys');
  relay.refusing = true;
  relay.cut();
  box.write('remote/go', '');
  await until(() => box.exists('remote/keys'));
  await comesBack(deck, sshd, () => Object.assign(relay, { refusing: false }));
  const text = `-a "b" 'c' $d #{e}; \\ ~ é\n${'long '.repeat(5000)}`;
  deck.press('C-b', 'é', 'C-c');
  deck.paste(text);
  await expect
    .poll(() => box.read('remote/keys'))
    .toBe(`\x1b[1;1R\x02é\x03\x1b[200~${text.replace('\n', '\r')}\x1b[201~`);
});

test('two decks do not fight over one shell', async () => {
  const { box } = await withHost();
  const first = await openShell(box, ['--persist']);
  first.enter('echo mine-$((1 + 1))');
  await first.sees('mine-2');
  const second = await openDeck(box, [], SIZE);
  second.press('w');
  await second.sees('in use');
  second.press('Enter');
  await second.sees('take it up');
  second.press('t');
  await second.sees('mine-2');
  await first.sees('another sshdeck has the shell');
  first.press('Enter');
  await second.sees('another sshdeck has the shell');
  first.enter('echo back-$((2 + 1))');
  await first.sees('back-3');
});

test('a program goes on printing while a dead link is still attached', { timeout: 120_000 }, async () => {
  const { box, relay } = await withRelayedHost();
  const deck = await openShell(box, ['--persist']);
  deck.enter('until test -e go; do sleep 0.05; done; seq 1000000; touch printed');
  await deck.sees('touch printed');
  relay.refusing = true;
  relay.silence();
  box.write('remote/go', '');
  await until(() => box.exists('remote/printed'), undefined, 100_000);
  expect(box.list('remote-tmp')).toHaveLength(1);
});

test('a shell that ended while the link was down still shows its last words and its status', async () => {
  const { box, relay } = await withRelayedHost();
  const deck = await openShell(box, ['--persist']);
  deck.enter('until test -e go; do sleep 0.05; done; echo result-$((6 * 7)); echo $$ >pid; exit 3');
  await deck.sees('exit 3');
  relay.refusing = true;
  relay.cut();
  await deck.sees('reconnecting');
  box.write('remote/go', '');
  await until(() => box.exists('remote/pid') && !isAlive(box.read('remote/pid').trim()));
  relay.refusing = false;
  await deck.sees(/exited with status 3[\s\S]*result-42/);
  await until(() => box.list('remote-tmp').length === 0);
});

test('a key that gets no answer brings a new link long before the keep-alives would, and is reported', async () => {
  const { box, relay } = await withRelayedHost({}, { options: ['ServerAliveInterval 600'] });
  const deck = await openShell(box, ['--persist']);
  relay.silence();
  deck.enter('touch replayed');
  await until(() => deck.shows('may not have arrived'), undefined, 40_000);
  deck.enter('echo back-$((2 + 1))');
  await deck.sees('back-3');
  expect(box.exists('remote/replayed')).toBe(false);
});

test('closing a pane whose link is down says that its shell stays', async () => {
  const { box, relay } = await withRelayedHost();
  const deck = await openShell(box, ['--persist']);
  relay.refusing = true;
  relay.cut();
  await deck.sees('reconnecting');
  deck.press(PREFIX, 'x');
  await deck.sees('cannot be ended');
  deck.press('y');
  await deck.sees('may still be running');
  expect(box.list('remote-tmp')).toHaveLength(1);
});

test('a split of a shell that was taken up is persistent too, and the folder of a dead tmux is cleared', async () => {
  const { box } = await withHost();
  let deck = await openShell(box, ['--persist']);
  const [dead] = box.list('remote-tmp');
  deck.press(PREFIX, 'c');
  deck.enter('echo "on $SSH_TTY"');
  await deck.sees(/^on \/dev\/pts/m);
  deck.press(PREFIX, 'q');
  await deck.sees('2 shells live on');
  const tmux = (name, ...words) => box.tool('tmux', '-S', box.path(`remote-tmp/${name}/tmux`), ...words);
  await until(() => box.list('remote-tmp').every((name) => tmux(name, 'list-clients') === ''));
  const server = tmux(dead, 'display', '-p', '#{pid}', ';', 'kill-server').trim();
  await until(() => !isAlive(server));
  deck = await openShell(box);
  expect(box.list('remote-tmp')).not.toContain(dead);
  deck.press(PREFIX, '|');
  await deck.sees(/persistent.*persistent/);
});

test('with no tmux there it says so, and gives a plain shell', async () => {
  const box = sandbox();
  symlinkSync('/bin/sh', `${box.folder('bin')}/sh`);
  (await startSshd(box, { config: [`SetEnv PATH=${box.path('bin')}`] })).addHost('web');
  const deck = await openShell(box, ['--persist']);
  expect(deck.screen).toContain('This shell on web is not persistent: there is no tmux there.');
});

test('it is offered once, after a shell has been lost', async () => {
  const { box, relay } = await withRelayedHost();
  const deck = await openShell(box);
  relay.cut();
  await deck.sees('survive a lost link');
  deck.press(PREFIX, 'P', 'Enter');
  await deck.sees(/persistent[\s\S]*far\$[\s\S]*far\$/);
  expect(box.read('home/.config/sshdeck/config.toml')).toContain('persist = true');
  box.write('home/.config/sshdeck/config.toml', '');
  const later = await openShell(box);
  relay.cut();
  await later.sees('enter reconnect');
  expect(later.screen).not.toContain('survive');
});

test('the last layout is offered, and each tab connects when it is first shown', async () => {
  const { box, sshd } = await withHost();
  const other = (await startSshd(box)).addHost('db');
  box.write('remote/my project/inside', '');
  box.folder('remote/logs');
  let deck = await openShell(box);
  deck.enter('cd my*; echo moved');
  await deck.sees(/^moved/m);
  deck.press(PREFIX, '|');
  // Quitting asks no server, so this one has to say where it is. The first was asked when it was split.
  deck.enter(String.raw`cd ../logs; printf '\033]7;file://host%s\a' "$PWD"; pwd`);
  await deck.sees('remote/logs');
  deck.press(PREFIX, ',', 'work', 'Enter', PREFIX, 'Left', PREFIX, 'f');
  await deck.sees('inside');
  deck.press('1', '/', 'db', 'Enter', 'Enter');
  await deck.sees(/─ db[\s\S]*far\$/);
  deck.press(PREFIX, 'p', PREFIX, 'q');
  await deck.sees('Quit?');
  deck.press('y');
  await deck.sees('status 0');

  deck = await openDeck(box, [], { columns: 120, rows: 24 });
  await deck.sees('L restores the last layout: 2 shell tabs and Files on web, db');
  deck.press('L');
  await deck.sees(/far\$.*│far\$[\s\S]*1:work {2}'2:db/);
  deck.press(PREFIX, 'b');
  deck.enter('pwd');
  await deck.sees(/remote\/my project +│.*remote\/logs/);
  expect([sshd.logins, other.logins]).toEqual([2, 1]);
  deck.press(PREFIX, 'n');
  await until(() => other.logins === 2);
  deck.press(PREFIX, '3');
  await deck.sees('inside');
});
