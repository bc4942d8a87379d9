import { test } from 'vitest';
import { openDeck, sandbox, startSshd } from '../support';

const LONG = 'production-eu-west-1-kubernetes-worker-node-with-a-very-long-name-number';

test('at 80×24, a long name hides neither its own end nor what stands beside it', async () => {
  const box = sandbox();
  (await startSshd(box)).addHost(`${LONG}-01`).addHost(`${LONG}-02`);
  box.write('remote/a-long-file-name-part1.tar.gz', '');
  const deck = await openDeck(box, [], { columns: 80, rows: 24 });
  await deck.sees(/….*-01 +tester@127.*\n.*….*-02 +tester@127/);

  deck.press('f');
  await deck.sees(/-01 +\/.*remote/);
  await deck.sees('tar.gz');
  deck.press('j');
  await deck.sees(' a-long-file-name-part1.tar.gz ');

  deck.press('1', 'Enter');
  await deck.sees(/─ production.*-01/);
  deck.press('C-]', 'c', 'C-]', 'c', 'C-]', 'c');
  await deck.sees('4/4');
  deck.enter('true; exit 3');
  await deck.sees(/-01 +the shell exited with status 3/);
});
