# frozen_string_literal: true

Site.routes.draw do
  devise_for :users
  root 'pages#front'
  %w[form comments download sign_ins].each { |page| get page, to: "pages##{page}" }
  post 'form', to: 'pages#add_comment'
  get 'api/posts/:id', to: 'pages#post'
end
