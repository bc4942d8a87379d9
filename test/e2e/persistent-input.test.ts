// What is typed or pasted at a persistent shell arrives, or the user is told.
import { expect, test } from 'vitest';
import { isAlive, kill, openDeck, until, withHost, withRelayedHost } from '../support';
import { openShell, PREFIX } from './support';

const tmuxOf =
  (box) =>
  (...words) =>
    box.tool('tmux', '-S', box.path(`remote-tmp/${box.list('remote-tmp')[0]}/tmux`), ...words);

async function readyToReceive() {
  const { box, relay } = await withRelayedHost();
  const deck = await openShell(box, ['--persist']);
  deck.enter('stty -echo; cat >got');
  await until(() => box.exists('remote/got'));
  return { box, relay, deck };
}

test("a paste that takes longer than the server's patience arrives whole", { timeout: 150_000 }, async () => {
  const { box, relay, deck } = await readyToReceive();
  const text = `${'x'.repeat(99)}\n`.repeat(5000);
  relay.bytesPerSecond = 16_000;
  deck.paste(text);
  await until(() => box.read('remote/got').length === text.length, undefined, 100_000);
  expect([box.read('remote/got') === text, relay.accepted]).toEqual([true, 1]);
});

test('a paste that is cut off is reported, though the server answered meanwhile, and none of it stays', async () => {
  const { box, relay, deck } = await readyToReceive();
  const tmux = tmuxOf(box);
  relay.bytesPerSecond = 16_000;
  deck.paste('secret\n'.repeat(100_000));
  await until(() => tmux('list-buffers').includes('secret'));
  relay.cut();
  relay.bytesPerSecond = 0;
  await deck.sees('may not have arrived');
  await until(() => tmux('list-buffers') === '');
  expect(box.read('remote/got')).toBe('');
});

test('keys that have arrived are not reported after a cut', async () => {
  const { box, relay, deck } = await readyToReceive();
  deck.press('C-d');
  deck.enter('touch typed; until test -e go; do sleep 0.05; done; echo over-$((1 + 1))');
  await until(() => box.exists('remote/typed'));
  box.write('remote/go', '');
  await deck.sees('over-2');
  relay.refusing = true;
  relay.cut();
  await deck.sees('reconnecting');
  relay.refusing = false;
  await deck.stopsSeeing('reconnecting');
  expect(deck.screen).not.toContain('is back');
});

test('a shell that a dead deck still seems to use is pointed out', async () => {
  const { box, relay } = await withRelayedHost();
  const first = await openShell(box, ['--persist']);
  await until(() => box.exists('home/.local/state/sshdeck/history.json'));
  relay.silence();
  kill(first.pid);
  const second = await openDeck(box, ['web']);
  await second.sees('web has 1 other shell in use');
});

test('after the server has lost a shell that was taken up, the next one is persistent too', async () => {
  const { box } = await withHost();
  const tmux = tmuxOf(box);
  const first = await openShell(box, ['--persist']);
  first.press(PREFIX, 'q');
  await until(() => tmux('list-clients') === '');
  const deck = await openShell(box);
  const server = tmux('display', '-p', '#{pid}', ';', 'kill-server').trim();
  await until(() => !isAlive(server));
  await deck.sees('the shell has ended meanwhile');
  deck.press('Enter');
  await deck.sees('persistent');
});
