// The real engine on in-memory disks, through generated trees, commands, faults and changes by the user.

import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { skipIfQuick } from '../support/tools';
import { checkCase } from './model/check';
import { checkCaseWith, FAULTS } from './model/faults';

const CASES = Number(process.env.MODEL_CASES ?? 600);
const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1);
const CASES_IN_TEST = 300;
const STORIES = 'test/fixtures/stories';
/** A story fixes the trees, the command and the kinds of fault. Its seed sets the budgets, the order and the moments. */
const SEEDS_OF_STORY = { toKeepRules: 10, toShowFault: 300 };
const BROKEN_RULE =
  /^seed \d+: (a |something |the command does not end|\S+( \(2\)\S*)? is not at|"keep-both"|"skip")/;

const scratch = mkdtempSync(process.platform === 'linux' ? '/dev/shm/sd-' : '/tmp/sd-');
afterAll(() => rmSync(scratch, { recursive: true }));

const storyIn = (file) => JSON.parse(readFileSync(`${STORIES}/${file}`, 'utf8'));

const starts = Array.from({ length: Math.ceil(CASES / CASES_IN_TEST) }, (_, index) => index * CASES_IN_TEST);
test.for(starts)('any case keeps the rules, from case %i', async (start) => {
  for (let index = start; index < Math.min(start + CASES_IN_TEST, CASES); index++)
    await expect(checkCase(FIRST_SEED + index, scratch)).resolves.toBeUndefined();
});

const stories = readdirSync(STORIES, { recursive: true }).filter((file) => file.endsWith('.json'));
test.for(stories)('the story %s keeps them too', async (file) => {
  // A story whose fault depends on a rare moment names a seed that finds that moment.
  const { seed: first = 1 } = storyIn(file);
  for (let seed = first; seed < first + SEEDS_OF_STORY.toKeepRules; seed++)
    await expect(checkCase(seed, scratch, storyIn(file))).resolves.toBeUndefined();
});

test.for(Object.keys(FAULTS))('the model notices if %s', async (name) => {
  // Each fault takes a build of the engine, by esbuild.
  skipIfQuick();
  const checkFaulty = await checkCaseWith(name, scratch);
  const file = `showing-faults/${name.replaceAll(' ', '-')}.json`;
  const replay = async () => {
    for (let seed = 1; seed <= SEEDS_OF_STORY.toShowFault; seed++)
      await checkFaulty(seed, scratch, storyIn(file));
  };
  await expect(replay()).rejects.toThrow(BROKEN_RULE);
});
