import { zip } from '../../base/lists';
import { type Answer, ifDone } from './answer';

/**
 * Returns a batch's results, falling back to the file system's own requests where the helper did not do the
 * work. That is every item if the helper gave no results. Otherwise it is the items for which the helper was
 * denied permission, since a server's SFTP may have rights that its shell lacks.
 */
export async function fallBackToRequests<Item, Result>(
  items: Item[],
  answer: Answer<Result[]> | undefined,
  wasDenied: (result: Result) => boolean,
  byRequests: (items: Item[]) => Promise<Result[]>,
): Promise<Result[]> {
  const results = ifDone(answer);
  if (!results) return byRequests(items);
  const denied = [...results.keys()].filter((index) => wasDenied(results[index] as Result));
  if (denied.length === 0) return results;
  const again = await byRequests(denied.map((index) => items[index] as Item));
  for (const [index, result] of zip(denied, again)) results[index] = result;
  return results;
}
