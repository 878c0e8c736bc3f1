# frozen_string_literal: true

class User < ActiveRecord::Base
  devise :database_authenticatable, :rememberable, :timeoutable, :trackable
end
