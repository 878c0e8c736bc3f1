# frozen_string_literal: true

# Devise's controllers inherit from it.
class ApplicationController < ActionController::Base
end
