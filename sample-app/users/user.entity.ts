import { Exclude } from 'class-transformer';
import { Column, CreateDateColumn, Entity, PrimaryGeneratedColumn } from 'typeorm';

@Entity('users')
export class User {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column()
  name!: string;

  @Column({ unique: true })
  email!: string;

  /** Stays out of responses on a hit too, because a hit is still a `User`. */
  @Exclude()
  @Column()
  passwordHash!: string;

  @CreateDateColumn()
  createdAt!: Date;
}
