import { each, finder, type Library, ours, PEERS } from '../libraries.js';
import { type Contender, OURS, type Suite } from '../suite.js';
import { entity, type Find, hits, inParts, page, writes } from '../workload.js';

async function inMemory(library: Library): Promise<Contender> {
  const byQuery = async (load: Find): Promise<Find> => {
    const users = await library(load);
    return (id) => users.search?.({ id, locale: 'en', active: true }) ?? users.find(id);
  };
  const hasSearch = 'search' in (await library(() => Promise.resolve()));
  const { miss, put } = await writes((load) => library(load), 1);
  return inParts({
    hit: await hits((load) => finder(library(load)), entity, 1),
    'hit of a page': await hits((load) => finder(library(load)), page, 1),
    'hit by a DTO': hasSearch ? await hits(byQuery, entity, 1) : undefined,
    miss,
    put,
  });
}

export const memory: Suite = {
  title: 'In memory, one caller: µs a call',
  parts: 5,
  launches: 3,
  contenders: each(
    { [`${OURS}, copy: false`]: ours({ copy: false }), [OURS]: ours(), ...PEERS },
    (library) => () => inMemory(library),
  ),
};
