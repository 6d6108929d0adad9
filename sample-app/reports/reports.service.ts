import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { User } from '../users/user.entity.js';

export interface Summary {
  userCount: number;
  names: string[];
  generatedAt: Date;
}

@Injectable()
export class ReportsService {
  constructor(@InjectRepository(User) private readonly users: Repository<User>) {}

  async summarize(): Promise<Summary> {
    const users = await this.users.find({ select: { name: true }, order: { name: 'ASC' } });
    return {
      userCount: users.length,
      names: users.map(({ name }) => name),
      generatedAt: new Date(),
    };
  }
}
