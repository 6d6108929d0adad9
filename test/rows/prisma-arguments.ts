/* Seeded operations on the models of shop.prisma. Their domains are tiny, so that they collide. Every list orders totally. */
export type Operation = [
  model: string,
  action: string,
  args: any,
  fluent?: [relation: string, args: any],
];

interface Model {
  fields: string[];
  /** The fields that `create` needs. */
  required: string[];
  uniques: string[][];
  /** Each has its model, whether it is a list, and the relation and the foreign key on the other side. */
  relations: Record<string, [model: string, isList: boolean, back: string, theirKey?: string]>;
}

const MODELS: Record<string, Model> = {
  team: {
    fields: ['id', 'code', 'size'],
    required: ['id', 'code'],
    uniques: [['id'], ['code']],
    relations: { members: ['member', true, 'team', 'teamId'] },
  },
  member: {
    fields: ['id', 'nick', 'size', 'teamId', 'bossId'],
    required: ['id'],
    uniques: [['id'], ['nick']],
    relations: {
      team: ['team', false, 'members'],
      boss: ['member', false, 'staff'],
      staff: ['member', true, 'boss', 'bossId'],
      card: ['card', false, 'member', 'memberId'],
      skills: ['skill', true, 'members'],
      votes: ['vote', true, 'member', 'memberId'],
    },
  },
  card: {
    fields: ['id', 'size', 'memberId'],
    required: ['id'],
    uniques: [['id'], ['memberId']],
    relations: { member: ['member', false, 'card'] },
  },
  skill: {
    fields: ['id', 'size'],
    required: ['id'],
    uniques: [['id']],
    relations: { members: ['member', true, 'skills'] },
  },
  vote: {
    fields: ['memberId', 'round', 'size'],
    required: ['memberId', 'round'],
    uniques: [['memberId', 'round']],
    relations: { member: ['member', false, 'votes'] },
  },
};

const refer = (column: string, table: string, action: string) =>
  `FOREIGN KEY (${column}) REFERENCES ${table} (id) ON DELETE ${action} ON UPDATE CASCADE`;

export const shopTables = (serial: string) => [
  'CREATE TABLE shop_teams (id int NOT NULL PRIMARY KEY, code varchar(9) NOT NULL UNIQUE, size int NOT NULL DEFAULT 1)',
  `CREATE TABLE members (id ${serial} NOT NULL PRIMARY KEY, nick_name varchar(9) UNIQUE, size int NOT NULL DEFAULT 1, changed_at timestamp(3) NOT NULL,
    team_id int, "bossId" int, ${refer('team_id', 'shop_teams', 'SET NULL')}, ${refer('"bossId"', 'members', 'CASCADE')})`,
  `CREATE TABLE "Card" (id int NOT NULL PRIMARY KEY, size int NOT NULL DEFAULT 1, "memberId" int UNIQUE, ${refer('"memberId"', 'members', 'SET NULL')})`,
  `CREATE TABLE "Cart" (id ${serial} NOT NULL PRIMARY KEY)`,
  'CREATE TABLE "Skill" (id int NOT NULL PRIMARY KEY, size int NOT NULL DEFAULT 1)',
  `CREATE TABLE "Vote" ("memberId" int NOT NULL, round int NOT NULL, size int NOT NULL DEFAULT 1, PRIMARY KEY ("memberId", round), ${refer('"memberId"', 'members', 'CASCADE')})`,
  `CREATE TABLE "_MemberToSkill" ("A" int NOT NULL, "B" int NOT NULL, PRIMARY KEY ("A", "B"), ${refer('"A"', 'members', 'CASCADE')}, ${refer('"B"', '"Skill"', 'CASCADE')})`,
];

export class Operations {
  constructor(private seed: number) {
    this.seed = (seed * 1_000_003) % 2_147_483_647;
  }

  below(bound: number) {
    return (this.seed = (this.seed * 48_271) % 2_147_483_647) % bound;
  }

  read(): Operation {
    const name = this.pick(['member', ...Object.keys(MODELS)]);
    const [field, where] = [
      this.pick(MODELS[name].fields),
      this.maybe(4 / 3, () => this.where(name)),
    ];
    const [relation, [target, isList]] = this.pick(Object.entries(MODELS[name].relations));
    return this.pick<() => Operation>([
      () => [name, 'findUnique', { where: this.unique(name), ...this.selection(name) }],
      () => [name, 'findUnique', { where: this.unique(name), ...this.selection(name) }],
      () => [name, 'findMany', this.list(name)],
      () => [name, 'findMany', this.list(name)],
      () => [name, 'findFirst', { ...this.list(name), take: undefined }],
      () => [
        name,
        'findUnique',
        { where: this.unique(name) },
        [relation, isList ? this.list(target, 1) : this.selection(target, 1)],
      ],
      () => [name, 'count', { where }],
      () =>
        this.below(2)
          ? [name, 'aggregate', { where, _max: { [field]: true } }]
          : [
              name,
              'groupBy',
              { where, by: [field], _sum: { size: true }, orderBy: { [field]: 'asc' } },
            ],
    ])();
  }

  write(): Operation {
    const name = this.pick(['member', 'member', ...Object.keys(MODELS)]);
    const select = this.maybe(4, () => ({ size: true }));
    const [unique, where] = [this.unique(name), this.where(name)];
    const returning = this.pick(['', 'AndReturn']);
    return this.pick<() => Operation>([
      () => [name, 'create', { data: this.created(name, 0), select }],
      () => [name, 'create', { data: this.created(name, 0), select }],
      () => [
        name,
        `createMany${returning}`,
        { data: [this.created(name, 2), this.created(name, 2)] },
      ],
      () => [
        name,
        'upsert',
        { where: unique, create: this.created(name, 1), update: this.updated(name, 1), select },
      ],
      () => [name, 'update', { where: unique, data: this.updated(name, 0), select }],
      () => [name, 'update', { where: unique, data: this.updated(name, 0), select }],
      () => [name, 'update', { where: unique, data: this.updated(name, 0), select }],
      () => [name, `updateMany${returning}`, { where, data: this.updated(name, 2) }],
      () =>
        this.below(2)
          ? [name, 'delete', { where: unique, select }]
          : [name, 'deleteMany', { where }],
    ])();
  }

  private pick<T>(list: readonly T[]): T {
    return list[this.below(list.length)];
  }

  private maybe<T>(oneIn: number, make: () => T) {
    return this.below(12) < 12 / oneIn ? make() : undefined;
  }

  private value(field: string) {
    return field === 'code' || field === 'nick'
      ? this.pick(['a', 'A', 'b', 'c', 'd', 'é'])
      : 1 + this.below(field === 'size' || field === 'round' ? 3 : 5);
  }

  private unique(name: string) {
    const fields = this.pick(MODELS[name].uniques);
    const values = Object.fromEntries(fields.map((field) => [field, this.value(field)]));
    return fields.length > 1 ? { [fields.join('_')]: values } : values;
  }

  private where(name: string, depth = 0): object {
    const field = this.pick(MODELS[name].fields);
    const kind = this.below(depth > 1 ? 9 : 16);
    const again = () => this.where(name, depth + 1);
    if (kind < 6) return { [field]: kind < 5 ? this.value(field) : { equals: this.value(field) } };
    if (kind < 9)
      return {
        [field]:
          kind === 6
            ? { in: [this.value(field), this.value(field)] }
            : { [this.pick(['lt', 'not'])]: this.value(field) },
      };
    if (kind < 12) return { [['AND', 'OR', 'NOT'][kind - 9]]: [again(), again()] };
    const [relation, [target, isList]] = this.pick(Object.entries(MODELS[name].relations));
    const [inner, operator] = [
      this.where(target, depth + 1),
      this.pick(isList ? ['some', 'every', 'none'] : ['is', 'isNot', '']),
    ];
    return { ...this.maybe(2, again), [relation]: operator ? { [operator]: inner } : inner };
  }

  private selection(name: string, depth = 0): object {
    const { fields, relations } = MODELS[name];
    const chosen: Record<string, unknown> = {};
    for (let count = depth < 2 ? this.below(3) : 0; count > 0; count--) {
      const [relation, [target, isList]] = this.pick(Object.entries(relations));
      if (isList && this.below(4) === 0)
        chosen._count = {
          select: { [relation]: this.below(2) ? true : { where: this.where(target, 1) } },
        };
      else
        chosen[relation] = isList
          ? this.list(target, depth + 1)
          : this.selection(target, depth + 1);
    }
    if (this.below(3) > 0)
      return { include: chosen, omit: this.maybe(5, () => ({ [this.pick(fields)]: true })) };
    return { select: { ...chosen, [this.pick(fields)]: true, [this.pick(fields)]: true } };
  }

  private list(name: string, depth = 0): object {
    const { fields, relations, uniques } = MODELS[name];
    const [relation, [, isList]] = this.pick(Object.entries(relations));
    const first = this.pick([
      [],
      [],
      [{ [this.pick(fields)]: 'desc' }],
      [{ [relation]: isList ? { _count: 'asc' } : { size: 'asc' } }],
    ]);
    return {
      where: this.maybe(depth === 0 ? 4 / 3 : 3, () => this.where(name, depth)),
      orderBy: [...first, ...uniques[0].map((field) => ({ [field]: 'asc' }))],
      take: this.maybe(3, () => this.pick([1, 2, -1])),
      skip: this.maybe(6, () => 1),
      cursor: this.maybe(12, () => this.unique(name)),
      distinct: this.maybe(12, () => ['size']),
      ...this.selection(name, depth),
    };
  }

  /** Prisma takes either foreign keys or the relations that they stand for. `back` is the relation to a nested write's parent. */
  private data(name: string, isCreate: boolean, depth: number, back?: string, backKey?: string) {
    const { fields, required, relations } = MODELS[name];
    const [relation, [target, isList, theirBack, theirKey]] = this.pick(Object.entries(relations));
    const nests = depth < 2 && relation !== back && this.below(3) > 0;
    const isChecked = nests && !isList && theirKey === undefined;
    const allowed = fields.filter(
      (field) =>
        field !== backKey &&
        !(isChecked && (field.endsWith('Id') || (name === 'member' && field === 'id'))),
    );
    const isChosen = (field: string) =>
      isCreate && required.includes(field)
        ? name !== 'member' || this.below(12) > 0
        : this.below(field === 'id' ? 12 : 3) === 0;
    const data: Record<string, unknown> = {};
    for (const field of allowed.filter(isChosen))
      data[field] = isCreate
        ? this.value(field)
        : this.pick([
            this.value(field),
            this.value(field),
            { set: this.value(field) },
            field === 'size' ? { increment: 1 } : this.value(field),
          ]);
    if (nests)
      data[relation] = this.nested(target, isList, isCreate, depth + 1, theirBack, theirKey);
    return data;
  }

  private created(name: string, depth: number, back?: string, backKey?: string) {
    return this.data(name, true, depth, back, backKey);
  }

  private updated(name: string, depth: number, back?: string, backKey?: string) {
    return this.data(name, false, depth, back, backKey);
  }

  private nested(
    name: string,
    isList: boolean,
    isCreate: boolean,
    depth: number,
    back: string,
    backKey?: string,
  ): object {
    const [create, update] = [
      () => this.created(name, depth, back, backKey),
      () => this.updated(name, depth, back, backKey),
    ];
    const where = this.unique(name);
    const anywhere = [
      () => ({ connect: where }),
      () => ({ connect: where }),
      () => ({ create: create() }),
      () => ({ connectOrCreate: { where, create: create() } }),
    ];
    const toOne = [
      () => ({ disconnect: true }),
      () => ({ delete: true }),
      () => ({ update: this.below(2) ? update() : { data: update() } }),
      () => ({ upsert: { create: create(), update: update() } }),
    ];
    const toMany = [
      () => ({ set: [where] }),
      () => ({ disconnect: where }),
      () => ({ delete: where }),
      () => ({ deleteMany: this.where(name, 2) }),
      () => ({ update: { where, data: update() } }),
      () => ({ updateMany: { where: this.where(name, 2), data: { size: this.value('size') } } }),
      () => ({ upsert: { where, create: create(), update: update() } }),
      () => ({ createMany: { data: [this.created(name, 2, back, backKey)] } }),
    ];
    return this.pick<() => object>([...anywhere, ...(isCreate ? [] : isList ? toMany : toOne)])();
  }
}
