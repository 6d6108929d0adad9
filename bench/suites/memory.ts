import { each, finder, type Library, ours, PEERS } from '../libraries.js';
import { type Contender, type Figures, OURS, type Suite } from '../suite.js';
import { entity, type Find, hits, page, writes } from '../workload.js';

async function inMemory(library: Library): Promise<Contender> {
  const byQuery = async (load: Find): Promise<Find> => {
    const users = await library(load);
    return (id) => users.search?.({ id, locale: 'en', active: true }) ?? users.find(id);
  };
  const timers = {
    hit: await hits((load) => finder(library(load)), entity, 1),
    'hit of a page': await hits((load) => finder(library(load)), page, 1),
    ...((await library(() => Promise.resolve())).search && {
      'hit by a DTO': await hits(byQuery, entity, 1),
    }),
  };
  const timeWrites = await writes((load) => library(load), 1);
  return {
    async round() {
      const figures: Figures = {};
      for (const [name, timer] of Object.entries(timers)) figures[name] = await timer();
      const { miss, put } = await timeWrites();
      return { ...figures, miss, put };
    },
  };
}

export const memory: Suite = {
  title: 'In memory, one caller: µs a call',
  contenders: each(
    { [`${OURS}, copy: false`]: ours({ copy: false }), [OURS]: ours(), ...PEERS },
    (library) => () => inMemory(library),
  ),
};
